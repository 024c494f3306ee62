"""Running commands, and timing them. Every benchmark prints Markdown tables."""

import argparse
import atexit
import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from xopen import xopen


class Cost(NamedTuple):
    cpu: float
    wall: float
    gigabytes: float


def options(description, parts=(), needs_shared=True, **more):
    """Parse the command line and move into a temporary folder. `more` gives the help of further paths."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--shared", default=os.environ.get("RETRAIN_SHARED"), help="the folder of reference data")
    parser.add_argument("--pairs", type=int, help="use only each corpus's first pairs, 300 or more, for a quick check")
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="measure only these")
    for name, text in more.items():
        parser.add_argument(f"--{name}", help=text)
    chosen = parser.parse_args()
    if needs_shared and not chosen.shared:
        sys.exit("skipped: give --shared, or set RETRAIN_SHARED to the folder of reference data")
    folder = tempfile.mkdtemp(prefix="retrain-benchmark-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name in ("shared", *more):
        setattr(chosen, name, getattr(chosen, name) and Path(getattr(chosen, name)).resolve())
    os.chdir(folder)
    if chosen.pairs and chosen.shared:
        chosen.shared = _shortened(chosen.shared, chosen.pairs)
    return chosen


def _shortened(shared, pairs):
    for path in (*shared.glob("corpora/**/*.gz"), *shared.glob("corpora/*/*.txt")):
        copy = Path("shortened", path.relative_to(shared))
        copy.parent.mkdir(parents=True, exist_ok=True)
        within = takewhile(lambda line: not line.startswith(f"# Sentence pair ({pairs + 1})"), lines(path))
        if ".conllu" in path.suffixes:
            sentences = islice("\n".join(within).split("\n\n"), pairs)
            write(copy, (f"{sentence}\n" for sentence in sentences))
        else:
            write(copy, within if path.parent.name == "giza" else islice(within, pairs))
    for path in shared.glob("spans/*/*.gz"):
        (copy := Path("shortened", path.relative_to(shared))).parent.mkdir(parents=True, exist_ok=True)
        write(copy, (records_between_blanks(path) if ".bio" in path.suffixes else list(lines(path)))[:pairs])
    shutil.copytree(shared / "tools", "shortened/tools", copy_function=shutil.copyfile)
    os.chmod("shortened/tools", 0o755)
    return Path("shortened").resolve()


def timed(*command, **environment):
    start = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6 / 1.024)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, gigabytes)


def retrain(*words, **environment):
    return timed(sys.executable, "-m", "retrain", *words, **environment)


def ablated(parameters, *words):
    """Run a command with other parameters, as in `{"guided.scaling_exponent": 0.0}`."""
    config = write("ablation.toml", (f"{name} = {json.dumps(value)}" for name, value in parameters.items()))
    return retrain(*words, "--config", config)


WITHOUT_RULE_MODEL = {"guided.scaling_exponent": 0.0, "guided.rule_bonus": 0.0}
XLWA = [f"xlwa-{language}" for language in ("bg", "da", "et", "it")]


def answer(*words):
    return json.loads(subprocess.check_output([sys.executable, "-m", "retrain", *map(str, words), "--json", "-q"]))


def trees(folder):
    dependencies = folder / "trees.conllu.gz"
    return dependencies if dependencies.exists() else folder / "trees.txt.gz"


def text(folder):
    return "--trees", trees(folder), "--strings", folder / "strings.txt.gz"


def scores(folder, *links):
    return answer("evaluate", "--gold", write("gold", reporting_lines(folder)), "--trees", trees(folder), *links)[
        "systems"
    ]


def lines(path):
    with xopen(path, "rt", encoding="utf-8", newline="\n", threads=0) as file:
        yield from (line.rstrip("\n") for line in file)


def records(path):
    """A file's sentences: its lines, or for CoNLL-U its blocks with their last line end."""
    if not re.match(r"#|1\t", next(lines(path))):
        return list(lines(path))
    return records_between_blanks(path)


def records_between_blanks(path):
    return [f"{block}\n" for block in "\n".join(lines(path)).strip("\n").split("\n\n")]


def write(path, texts):
    with (gzip.open if str(path).endswith(".gz") else open)(path, "wt", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in texts)
    return path


def leaves(tree):
    return " ".join(token.rstrip(")") for token in tree.split(" ") if not token.startswith("("))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def warm_up():
    """Compile every kernel, so that no timed run does."""
    retrain("run", "--example", "--out", "warm")
    for command in ("realign --model size", "extract hiero", "extract ghkm --unscored", "span-align"):
        retrain(*command.split(), "--example")


def reporting_lines(folder):
    """Return the gold with blanks for the lines on which settings were chosen. Other corpora have only such lines."""
    gold = list(lines(folder / "gold.txt"))
    skipped = {**dict.fromkeys(XLWA, 100), "czenali-cs": len(gold) // 2, "alibi-fr": 256}.get(folder.name, 0)
    return [""] * skipped + gold[skipped:]


def english(folder):
    """Return the path of the tree side as plain text."""
    retrain("leaves", trees(folder), "-o", path := f"{folder.name}.english")
    return path


def run_eflomal(program, folder, output):
    return eflomal_links(program, folder / "strings.txt.gz", english(folder), output)


def eflomal_links(program, source, target, output):
    """Write the grow-diag-final-and links of eflomal's defaults on the lower-cased corpus, and return its cost."""
    source, target = (write(name, map(str.lower, lines(path))) for name, path in (("f", source), ("e", target)))
    cost = timed(program, "-s", source, "-t", target, "-f", "forward", "-r", "reverse", "--overwrite")
    retrain("symmetrize", "forward", "reverse", "-o", output)
    return cost
