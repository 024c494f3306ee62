"""numba stays as other code knows it, and retrain works without its private names."""

import ast
import os
import subprocess
import sys

from support import ROOT, read, retrain


def run(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    result = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result


USERS_CODE = """
import numba, numpy as np
from numba.core import event, registry, types
from numba.experimental import jitclass

def state():
    listeners = [one for each in event._registered.values() for one in each if "retrain" in type(one).__module__]
    replaced = "resolve_function_type" in vars(registry.cpu_target.typing_context)
    return listeners, types.Function.get_call_type, replaced

before, seen = state(), []
from retrain.base.compiled.decorators import kernel
import retrain

def watched():
    pass

@numba.extending.overload(watched)
def watch():
    seen.append(state())
    return lambda: 1

kernel(lambda: watched())()
retrain.Corpus, retrain.Aligner

@jitclass([("x", numba.int64)])
class Box:
    def __init__(self, x):
        self.x = x

print(Box(2).x, state() == before, all(each == before for each in seen), len(seen) > 0)
"""


def test_nothing_global_changes_even_while_a_kernel_compiles():
    assert run(USERS_CODE, NUMBA_CACHE_DIR="cache").stdout == "2 True True True\n"


def test_one_module_alone_has_the_private_names_of_numba():
    for path in ROOT.glob("retrain/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("numba."):
                # numba's guide to extensions documents cgutils.
                assert node.module == "numba.extending" or [each.name for each in node.names] == ["cgutils"], path


WITHOUT_A_PRIVATE_NAME = """
import numba.core.compiler
del numba.core.compiler.CompileResult._rebuild
from retrain.cli.main import main
main()
"""


def test_plain_njit_gives_the_example_the_same_output():
    result = run(WITHOUT_A_PRIVATE_NAME, "run", "--example", "--out", "plain", NUMBA_CACHE_DIR="cache")
    assert result.stderr.count("so each run compiles them") == 1 and not os.path.exists("cache")
    retrain("run", example=True, out="usual")
    for name in ("links.txt", "matrix.txt", "table.gz"):
        assert read(f"plain/{name}") == read(f"usual/{name}")


PAST_THE_END = """
import numpy as np
from retrain.base.compiled.decorators import filler
from retrain.base.compiled.intrinsics import copy_block, load_word, store_word, zero_bytes

@filler
def touch(kind, text, at):
    if kind == 0:
        load_word(text, at)
    elif kind == 1:
        store_word(text, at, 0)
    elif kind == 2:
        copy_block(text, at, text, 0)
    elif kind == 3:
        copy_block(text, 0, text, at)
    else:
        zero_bytes(text, at)

text = np.zeros(300, np.uint8)[100:200]
for kind, size in enumerate((8, 8, 32, 32, 64)):
    touch(kind, text, 100 - size)
    for at in (101 - size, -1):
        try:
            touch(kind, text, at)
        except IndexError:
            print("caught")
"""


def test_bounds_checks_cover_the_raw_pointers():
    assert run(PAST_THE_END, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR="cache").stdout.count("caught") == 10
