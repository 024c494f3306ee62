"""The commands are a thin layer, with help that can be read."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import retrain as api
from support import ROOT, TEXT, commands, files, output, retrain


def test_commands_reach_the_work_through_the_public_api_alone():
    for path in ROOT.glob("retrain/cli/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("retrain."):
                names = {*node.module.split(".")[1:], *(each.name for each in node.names)}
                assert names & {"cli", "base", "settings", "kinds", "formats", "config"}, (path, node.module)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "retrain":
                assert node.attr in api.__all__


def test_help_is_short_and_all_options_come_in_groups_on_request():
    for name, _ in commands():
        assert len(retrain(*name.split(), "--help").stdout.splitlines()) < 42, name
    groups = re.split(r"\n\n(?=[A-Z][-\w ]+:\n)", retrain("run", "--help-all").stdout)[1:]
    sizes = [len(re.findall(r"^  -", group, re.MULTILINE)) for group in groups]
    assert sum(sizes) > 60 and max(sizes) <= 16


def test_help_gives_each_side_one_name_and_the_others_work():
    assert not re.search("--(strings|trees)", retrain("align", "--help-all").stdout)
    assert not re.search("--(strings|trees)", retrain("realign", "--help-all").stdout)
    assert not re.search("--(source|target)", retrain("span-align", "--help-all").stdout)
    assert output("align", *TEXT) == output("align", target=TEXT[1], source=TEXT[3])


def test_plain_text_has_a_source_and_a_target():
    shown = retrain("check", plain=True, **files(strings=["le chat"], trees=["the cat"])).stdout
    assert "source: le chat\n  target: the cat" in shown


def test_the_tutorial_shows_what_its_commands_print():
    shutil.copytree(ROOT / "examples" / "fr-en", ".", dirs_exist_ok=True)
    page, ran = (ROOT / "docs" / "tutorial.md").read_text("utf-8"), 0
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for block in re.findall(r"```console\n(.*?)```", page, re.DOTALL):
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            printed = subprocess.check_output(command, shell=True, env=environment, stderr=subprocess.STDOUT).decode()
            assert re.sub("compiling .*\n", "", printed) == shown, command
            ran += 1
    assert ran > 4
