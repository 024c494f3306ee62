"""The commands are a thin layer, with help that can be read."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import retrain as api
from support import ROOT, retrain


def test_commands_reach_the_work_through_the_public_api_alone():
    for path in ROOT.glob("retrain/cli/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("retrain."):
                names = {*node.module.split(".")[1:], *(each.name for each in node.names)}
                assert names & {"cli", "base", "settings", "kinds", "formats", "config"}, (path, node.module)
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "retrain":
                assert node.attr in api.__all__


def test_the_help_of_run_comes_in_groups():
    groups = re.split(r"\n\n(?=[A-Z][-\w ]+:\n)", retrain("run", "--help").stdout)[1:]
    sizes = [len(re.findall(r"^  -", group, re.MULTILINE)) for group in groups]
    assert sum(sizes) > 60 and max(sizes) <= 14


def test_the_tutorial_shows_what_its_commands_print():
    """In its `console` blocks, `cat FILE` of a file that does not exist yet creates it."""
    page, ran = (ROOT / "docs" / "tutorial.md").read_text("utf-8"), 0
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for block in re.findall(r"```console\n(.*?)```", page, re.DOTALL):
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            if command.startswith("cat ") and not Path(command[4:]).exists():
                Path(command[4:]).write_text(shown, "utf-8")
                continue
            printed = subprocess.check_output(command, shell=True, env=environment, stderr=subprocess.STDOUT).decode()
            assert re.sub("compiling .*\n", "", printed) == shown, command
            ran += 1
    assert ran > 4
