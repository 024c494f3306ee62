"""The manual: its examples run, and its site documents every command and public parameter."""

import dataclasses
import html
import http.server
import inspect
import re
import shlex
import shutil
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import click
import pytest

import retrain as api
from retrain.cli.main import cli
from support import DATA, ROOT, commands, retrain

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
UNLISTED = {"companions", "filled", "lessons", "limits_composing", "loaded", "open", "paths", "reading"}
UNLISTED |= {"resolved", "restructures", "to_json"}
"""Members that only retrain itself uses."""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", folder], cwd=ROOT, check=True)
    return folder


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def entries(page):
    """By the id of each heading, the text under it."""
    parts = re.split(r'<h[2-4] id="([^"]+)"', page.read_text("utf-8"))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.slow
def test_the_site_describes_every_public_name_member_and_parameter(site):
    described, parameters = (
        entries(site / "reference/api.html"),
        text_of((site / "reference/parameters.html").read_text()),
    )
    common = (ROOT / "docs/reference/api.md").read_text("utf-8")
    for name in set(api.__all__) - {"__version__"}:
        value = getattr(api, name)
        assert not inspect.ismodule(value)
        members = {f"retrain.{name}": value}
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            assert all(f"{each.name} (default" in parameters for each in fields if each.metadata)
            own = {
                *(name for each in value.__mro__ if each.__module__.startswith("retrain") for name in vars(each)),
                *(each.name for each in fields),
            } - {each.name for each in fields if each.metadata}
            members |= {f"retrain.{name}.{n}": getattr(value, n, None) for n in own - UNLISTED if n[0] != "_"}
        for path, member in members.items():
            assert "<p>" in described[path], path
            for parameter in (
                inspect.signature(member).parameters if inspect.isroutine(member) and callable(member) else ()
            ):
                is_common = parameter == "self" or f"| `{parameter}` |" in common
                assert is_common or f"<b><code>{parameter}</code></b>" in described[path], (path, parameter)


def test_the_site_describes_every_option(site):
    described = entries(site / "reference/commands.html")
    for name, command in commands():
        text = text_of(described[f"retrain-{name.replace(' ', '-')}"])
        for option in command.params:
            if isinstance(option, click.Option) and not option.hidden:
                assert option.opts[0] in text and " ".join(option.help.replace("`", "").split()) in text, (
                    name,
                    option.name,
                )


def test_equations_are_typeset_and_the_site_needs_no_other_host(site, visit):
    class Files(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Files, directory=site)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            page = visit("methods.html", f"http://127.0.0.1:{server.server_port}/")
            assert page.locator("math mfrac").count() > 4 and "\\frac" not in page.inner_text(".document")
            page.close()
        finally:
            server.shutdown()


def test_the_docs_name_every_command_and_only_real_options():
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    options = {
        name for _, command in commands() for each in command.params for name in (*each.opts, *each.secondary_opts)
    }
    foreign = {
        "--help-all",
        "--help",
        "--version",
        "--shared",
        "--moses",
        "--peers",
        "--mbert",
        "--eflomal",
        "--nthreads",
        "--scheduler-file",
        "--memory-limit",
        "--nodes",
        "--ntasks-per-node",
        "--cpus-per-task",
        "--port",
        "--pairs",
        "--parts",
        "--travatar",
        "--training",
        "--forests",
        "--mertdir",
        "--working-dir",
        "--batch-mira",
        "--return-best-dev",
        "--no-filter-phrase-table",
        "--inputtype",
        "--priors",
        "--tiburon",
        "--no-normalize",
        "--randomize",
        "--normform",
        "--rmepsilon",
        "--source-text",
        "--target-text",
    }
    assert set(re.findall(r"(?<![-\w])--[a-z][-a-z]*", text)) <= options | foreign
    assert all(re.search(rf"retrain {name}\b", text) for name, _ in commands())
    for page in PAGES:
        for link in re.findall(r"\]\(([^):#]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / link).exists(), link


MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
RELEASED = "\n".join(path.read_text("utf-8") for path in sorted(DATA.glob("version-*/manual.txt")))
"""The examples of the manuals of the releases."""


@pytest.mark.parametrize(
    "program", dict.fromkeys(re.findall(r"```python\n(.*?)```", MANUAL + RELEASED, re.DOTALL)), ids=lambda _: ""
)
def test_the_programs_of_this_manual_and_of_the_released_one_run(program):
    shutil.copytree(ROOT / "grammars", "grammars")
    exec(program, {})


def test_the_commands_of_both_manuals_run_or_get_as_far_as_the_readers_own_files():
    shutil.copytree(ROOT / "grammars", "grammars")
    lines = dict.fromkeys(
        re.findall(r"^(?:\$ |.*/bin/)?retrain ([a-z-]+ [-\w][^|>\n]*)$", RELEASED + MANUAL, re.MULTILINE)
    )
    ran = 0
    for line in lines:
        if re.search("--example|grammars/|rules .*npz", line):
            ran += bool(retrain(*shlex.split(line, comments=True)))
        elif line.split()[0] in cli.commands:
            words = shlex.split(line, comments=True)
            name = " ".join(words[: 1 + (words[0] == "extract")])
            dict(commands())[name].make_context(name, words[len(name.split()) :])
    assert ran > 20 and len(lines) > 70


def test_the_examples_of_projection_give_what_the_page_shows(minilm):
    blocks = re.findall(r"```text\n(.*?)```", (ROOT / "docs" / "projection.md").read_text("utf-8"), re.DOTALL)
    assert len(blocks) == 6
    for command, shown in (each for block in blocks for each in re.findall(r"\$ (.*)\n((?:(?!\$ ).*\n)*)", block)):
        program, *words = command.split()
        if program == "cat":
            Path(words[0]).write_text(shown, "utf-8")
        else:
            assert retrain(*words).stdout == shown


def test_the_examples_of_transducers_give_what_the_page_shows():
    shutil.copytree(ROOT / "grammars", "grammars")
    page = (ROOT / "docs" / "transducers.md").read_text("utf-8")
    examples = re.findall(r"^\$ retrain (.*)\n((?:(?!\$ |```).*\n)*)", page, re.MULTILINE)
    assert len(examples) == 7 and all(retrain(*words.split()).stdout == shown for words, shown in examples)
