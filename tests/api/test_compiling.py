"""`retrain compile`."""

import subprocess

import pytest

from support import COMMAND, GRAMMARS, example, retrain, write


@pytest.mark.slow
def test_after_compiling_no_main_command_compiles():
    assert "compiled 11 of 11" in retrain("compile").stderr
    commands = ["run --example --out out", "run --example --decoder moses --out out", "align --example --lexicon lex"]
    commands += ["run --example --extract hiero --model size --out out", "span-align --example", "rules out/model.npz"]
    commands += ["run --example --decoder travatar --out out", "run --example --spmt --test-set test --out out"]
    write("document", [" ".join(example("strings")[:40])])
    commands += ["align --source document --target document"]
    write("test", example("strings")[:5])
    train = ["train", "--grammar", GRAMMARS / "pronouns.xrs", "--pairs", GRAMMARS / "pronouns.train"]
    for words in (*map(str.split, commands), train):
        assert "compiling" not in subprocess.run([*COMMAND, *words], capture_output=True, text=True, check=True).stderr
