"""The package as users get it: its layers, its public names, its docs and its installation."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys
import tomllib
import venv
from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path

import networkx as nx
import pytest

from retrain.pretrained.libraries import ENCODER_LIBRARIES
from support import COMMAND, EXAMPLE, ROOT, example, output

LAYERS = [
    "base",
    "data markup",
    "pretrained",
    "core",
    "corpus",
    "engine",
    "extract restructuring",
    "links",
    "models tables",
    "pipeline",
    "projection study decoders",
    "api",
    "cli",
]


def imports():
    for path in ROOT.glob("retrain/*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield path, getattr(node, "module", node.names[0].name).split(".")


def test_imports_run_one_way():
    level = {package: number for number, layer in enumerate(LAYERS) for package in layer.split()}
    for path, (top, *rest) in imports():
        own = path.relative_to(ROOT).parts[1]
        if top == "retrain":
            assert own == "cli" if not rest else rest[0] == own or level[rest[0]] < level[own], path


def test_no_modules_import_each_other():
    graph = nx.DiGraph(
        (".".join(path.relative_to(ROOT).with_suffix("").parts), ".".join(name)) for path, name in imports()
    )
    assert nx.is_directed_acyclic_graph(graph)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in ROOT.glob("retrain/**/*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_every_dependency_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"]} | {"distributed"}
    used = {name[0] for _, name in imports()} - {"retrain", *sys.stdlib_module_names}
    providers = packages_distributions()
    assert {providers[name][0].lower() for name in used} == declared
    extra = {re.match(r"[\w-]+", line)[0] for line in project["optional-dependencies"]["encoder"]}
    assert {name.replace("_", "-") for name in ENCODER_LIBRARIES} == extra


def test_help_loads_nothing_slow():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "run", "--help-all"], capture_output=True, text=True
    )
    assert "--out DIR" in loaded.stdout and not re.search(
        r"\| +(numpy|numba|nltk|pyarrow|rich)$", loaded.stderr, re.MULTILINE
    )


@pytest.mark.slow
def test_compilation_is_announced_once():
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    first, second = (
        subprocess.run([*COMMAND, "check", *map(str, EXAMPLE)], env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert (first.stderr.count("compiling kernels"), second.stderr, second.returncode) == (1, "", 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("realign_example", "removed: [('对外', \"'s\")]"),
        ("train_transducer", "binarised: p = 0.7500"),
    ],
)
def test_the_example_scripts_run(script, expected):
    assert expected in subprocess.check_output([sys.executable, ROOT / "examples" / f"{script}.py"], encoding="utf-8")


def test_the_study_of_em_finds_smaller_rules_and_better_links():
    shown = subprocess.check_output([sys.executable, ROOT / "examples" / "plain_vs_size.py"], encoding="utf-8")
    rows = {name: figures for name, *figures in map(str.split, shown.splitlines()[1:4])}
    sizes, errors = ([float(rows[name][n]) for name in ("bootstrap", "plain", "size")] for n in (2, 4))
    assert sizes[0] > sizes[1] >= sizes[2] and errors[0] > errors[1] > errors[2]


@pytest.mark.slow
def test_the_bundled_corpus_is_what_its_script_writes():
    subprocess.check_call([sys.executable, ROOT / "examples" / "make_corpus.py", "."])
    for name in ("trees", "strings", "links", "gold", "noisy-gold"):
        assert Path(f"{name}.txt").read_text("utf-8").splitlines() == example(name)


@pytest.mark.slow
def test_a_wheel_and_a_git_install_run_from_outside_the_checkout():
    """Both go into a new environment that borrows only the dependencies, so no network is needed."""
    source = Path("source").resolve()
    for name in ("retrain", "examples"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm source"):
        subprocess.check_call(["git", *words.split()], cwd=source)
    subprocess.check_call([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source)
    venv.create("env", with_pip=True)
    packages = next(Path("env").resolve().glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    for package in (next(source.glob("dist/*.whl")), f"git+{source.as_uri()}"):
        shutil.rmtree(packages / "retrain", ignore_errors=True)
        subprocess.check_call(
            [
                "env/bin/pip",
                "install",
                "-q",
                "--no-deps",
                "--no-index",
                "--no-build-isolation",
                "--ignore-installed",
                package,
            ]
        )
        assert (packages / "retrain" / "study" / "report.html").exists()
        links = subprocess.check_output(["env/bin/retrain", "realign", "--example", "--model", "size"], text=True)
        assert links.splitlines() == output("realign", example=True, model="size")
