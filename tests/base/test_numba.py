"""numba stays as other code knows it, and one module alone knows its private names."""

import ast
import os
import re
import subprocess
import sys

from support import ROOT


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


def names_of_numba(source):
    """What a module imports from numba, or reaches by a dotted name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import | ast.Attribute):
            yield from [each.name for each in node.names] if isinstance(node, ast.Import) else [ast.unparse(node)]


def test_one_module_alone_has_the_private_names_of_numba():
    # numba's guide to extensions documents cgutils.
    private = re.compile(r"numba\.(core\.(?!cgutils)|(.*\.)?_[a-z])").match
    modules = {path: names_of_numba(path.read_text("utf-8")) for path in ROOT.glob("retrain/**/*.py")}
    assert [path.name for path, used in modules.items() if any(map(private, used))] == ["numba_internals.py"]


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
