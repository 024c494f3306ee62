"""Grammars and transducers beside Tiburon: its files, the operations of its test suite, and speed."""

import logging
import math
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path
from random import Random

from nltk import Tree

import retrain as api
from measure import header, lines, options, retrain, row, text, timed, write

chosen = options(
    __doc__,
    ("decoding", "files", "suite", "speed"),
    tiburon="a checkout of Tiburon, with its classes compiled in place",
)
JAVA = ["java", "-Xmx8g", "-cp", chosen.tiburon]
TIBURON = [*JAVA, "edu.isi.tiburon.Tiburon"]
WITH_VALUE = {"-k", "-g", "-d", "-x", "-t", "-e", "-m", "-o", "--training-deriv-location", "--lookahead"}
logging.disable(logging.WARNING)


def decoding():
    folder, most = chosen.shared / "corpora" / "hansards", chosen.pairs or 10**9
    retrain("align", *text(folder), "-o", "links")
    retrain("extract", "ghkm", *text(folder), "--links", "links", "--minimal", "--format", "tiburon", "-o", "h.xrs")
    retrain("grammar", *text(folder)[:2], "-o", "h.rtg")
    short = (line for line in lines(folder / "strings.txt.gz") if len(line.split()) <= 20)
    strings = write("strings", sorted(islice(short, most), key=lambda line: -len(line.split()))[:100])
    job = "apply", "--grammar", "h.rtg", "--grammar", "h.xrs", "--outputs", strings, "-o", "trees"
    cost = min(retrain(*job), retrain(*job))
    header("hansards' longest strings of up to 20 words", "rules", "decoded", "CPU s", "GB")
    decoded = sum(not line.endswith("||| 0") for line in lines("trees"))
    row(len(list(lines(strings))), len(list(lines("h.xrs"))) - 1, decoded, f"{cost.cpu:.1f}", f"{cost.gigabytes:.2f}")


def encoding_of(path):
    try:
        path.read_bytes().decode()
    except UnicodeError:
        return "euc-jp"
    return "utf-8"


def rules_in(path, **settings):
    """Return None for a file of examples."""
    try:
        return api.load_grammar(path, encoding=encoding_of(Path(path)), **settings)
    except api.RetrainError as error:
        if "and no grammar" not in str(error) and "no rules" not in str(error):
            raise


def read_examples(path):
    """Under a grammar of one word, any file is read, and nothing in it is derived."""
    try:
        api.apply_grammar(api.Grammar.fromstring("q\nq -> A(none)"), path, "ignored", encoding=encoding_of(path))
    except api.RetrainError:
        for rules in ("% TYPE CFG\nq\nq -> none", "q\nq.none -> none none"):
            try:
                load = api.Grammar if "CFG" in rules else api.Transducer
                load.fromstring(rules).train(path, encoding=encoding_of(path))
            except api.RetrainError as error:
                if "no usable pair" in str(error):
                    return
        raise


def files():
    header("folder", "files", "read", "refused")
    for name in ("tutorial", "samples", "qa/input"):
        paths, refused = sorted((chosen.tiburon / name).iterdir()), []
        for path in paths:
            try:
                rules_in(path) or read_examples(path)
            except api.RetrainError as error:
                theirs = subprocess.run([*TIBURON, "-c", path], capture_output=True, errors="replace")
                is_refused = "info for" not in theirs.stdout + theirs.stderr
                refused.append(f"{path.name}, as by Tiburon" if is_refused else f"**{error}**")
        row(name, len(paths), len(paths) - len(refused), "; ".join(refused))


def parsed(words):
    flags, paths, words = {}, [], iter(words)
    for word in words:
        if word == "-yk":
            flags |= {"-y": True, "-k": next(words)}
        elif word[0] == "-":
            flags[word] = next(words) if word in WITH_VALUE else True
        else:
            paths.append(Path(word))
    return flags, paths


def items(path, encoding):
    return [line for line in path.read_text(encoding).splitlines() if line.strip() and not line.startswith("%")]


def our_results(flags, paths):
    """Return what each input becomes."""
    encoding, semiring = flags.get("-e", "utf-8"), "tropical" if flags.get("-m") == "tropical" else "real"
    loaded = [rules_in(path, semiring=semiring) for path in paths]
    members = list(filter(None, loaded))
    if "-t" in flags:
        start = "given" if "--no-normalize" in flags else "normalized"
        settings = {"iterations": int(flags["-t"]), "conditional": "--conditional" in flags, "start": start}
        return [members[0].train(paths[0], encoding=encoding, **settings)]
    sides = {"trees": loaded[0] is None and paths[0], "outputs": loaded[-1] is None and len(paths) > 1 and paths[-1]}
    sides = {side: items(path, encoding) for side, path in sides.items() if path}
    settings = {"form": flags.get("-x", "").lower() or None, "normalize": "-n" in flags, "determinize": "-d" in flags}
    results = []
    for each in zip(*sides.values(), strict=True) if sides else [()]:
        given = {side: write(side, [item]) for side, item in zip(sides, each, strict=True)}
        rules = members or api.Grammar.from_treebank(given.pop("trees"))
        api.write_grammar(rules, "ours", **given, **settings)
        results.append(api.load_grammar("ours", semiring=semiring))
    return results


def are_close(ours, theirs):
    """Tiburon prints six decimals, or seven digits."""
    pairs = zip(ours, theirs, strict=False)
    return len(ours) == len(theirs) and all(
        math.isclose(a, b, rel_tol=2e-4, abs_tol=6e-7 * (b >= 1e-6)) for a, b in pairs
    )


def weights_of(rules, is_trained):
    if is_trained or isinstance(rules, api.Transducer):
        return sorted(rule.weight for rule in rules.rules if rule.weight > 2e-4)
    return [weight for _, weight in rules.best(50)]


def verdict(flags, paths, result):
    written = (
        result.stdout
        if "-o" not in flags
        else "".join(p.read_text(flags.get("-e")) for p in sorted(Path("blah").glob(f"{Path(flags['-o']).name}*")))
    )
    if not paths or "--randomize" in flags:
        return "no weights to compare"
    try:
        ours = our_results(flags, paths)
    except api.RetrainError as error:
        return f"we refuse: {error}" if written.strip() else "both refuse"
    if not written.strip():
        return "only Tiburon refuses"
    if "-c" in flags:
        counts = re.findall(r"(\S+) (?:derivations|rules\n$)", written)
        figures = ours[0].statistics()
        agrees = (
            float(counts[-1].replace("infinite", "inf")) == figures.get("derivations", figures["rules"])
            if counts
            else True
        )
    elif "-g" in flags:
        drawn = [line.rpartition(" # ") for line in written.splitlines()]
        agrees = all(
            ours[0].weight(tree) >= float(weight) * 0.999 - 6e-7 * (float(weight) >= 1e-6) for tree, _, weight in drawn
        )
    elif "-k" in flags:
        theirs = [float(line.rpartition("#")[2]) for line in written.splitlines() if "#" in line]
        agrees = are_close([weight for each in ours for _, weight in each.best(int(flags["-k"]))], theirs)
    elif "->" not in written:
        agrees = ours[0].log_probability(written.strip()) > -math.inf
    else:
        parts = re.split(r"\n(?=[^\s%]+\n)", written)
        theirs = [rules_in(write("theirs", [part]), semiring=ours[0].semiring) for part in parts]
        agrees = all(
            are_close(*(weights_of(each, "-t" in flags) for each in pair)) for pair in zip(ours, theirs, strict=True)
        )
    return "agree" if agrees else "**differ**"


def suite():
    listed = subprocess.check_output(
        ["bash", "qa/scripts/run-tests.sh", "--norun", "--continue"], cwd=chosen.tiburon, text=True
    )
    Path("blah").mkdir()
    by_verdict = {}
    for number, command in re.findall(r"^(\d+): .*\.\.\.\S*tiburon(.*)$", listed, re.MULTILINE):
        flags, paths = parsed(command.split())
        result = subprocess.run([*TIBURON, *command.split()], capture_output=True, encoding=flags.get("-e", "utf-8"))
        by_verdict.setdefault(verdict(flags, paths, result), []).append(number)
    header("Tiburon's test suite", "operations", "their numbers")
    for outcome, numbers in by_verdict.items():
        row(outcome, len(numbers), " ".join(numbers) if outcome != "agree" else "")


def as_term(tree):
    return f"{tree.label()}({' '.join(map(as_term, tree))})" if isinstance(tree, Tree) else tree


def cascade_job(trees, copies):
    """The first transducer may turn a node's children round, and the second may change a label or a word."""
    random, turning, changing = Random(0), {"q": None}, {"q": None}

    def output(node):
        if isinstance(node, str):
            turning[f"q.{node} -> {node} # 1"] = None
            changing.update(dict.fromkeys(f"q.{node} -> {node}{end} # 0.5" for end in "12"))
            return node + random.choice("112")
        label, calls = node.label(), [f"q.x{n}" for n in range(len(node))]
        left = f"q.{label}({' '.join(f'x{n}:' for n in range(len(node)))})"
        turning.update(dict.fromkeys(f"{left} -> {label}({' '.join(each)}) # 0.5" for each in (calls, calls[::-1])))
        changing.update(dict.fromkeys(f"{left} -> {label}{end}({' '.join(calls)}) # 0.5" for end in "12"))
        return Tree(label + random.choice("112"), list(map(output, node))[:: random.choice([1, 1, -1])])

    write("pairs", [as_term(each) for tree in trees * copies for each in (tree, output(tree))])
    return write("first.xr", turning), write("second.xr", changing)


def speed():
    folder = chosen.shared / "reference" / "tiburon"
    model, rules, strings = (folder / f"hansards.{name}" for name in ("rtg", "trained.xrs", "decode"))
    trees = [Tree.fromstring(line) for line in lines(folder / "hansards.trees")]
    tagged = [
        Tree.fromstring(re.sub(r"\(([^ ()]+) [^ ()]+\)", r"\1", line)) for line in lines(folder / "hansards.trees")
    ]
    api.Grammar.from_treebank(tagged).yields().save("tags.cfg")
    write("tags", [" ".join(tree.leaves()) for tree in tagged] * 2)
    first, second = cascade_job(trees, 5)
    jobs = {
        "decoding ten strings": (
            [*TIBURON, "-k", 1, model, rules, strings],
            ["apply", "--grammar", model, "--grammar", rules, "--outputs", strings],
        ),
        "training a CFG on 600 strings": (
            [*TIBURON, "-t", 5, "-o", "theirs.cfg", "tags", "tags.cfg"],
            ["train", "--grammar", "tags.cfg", "--pairs", "tags", "-o", "ours.cfg"],
            "ours.cfg",
            "theirs.cfg",
        ),
        "training a cascade on 1,500 pairs": (
            [*JAVA, "edu.isi.tiburon.TransducerCascadeTraining", 5, "pairs", first, second],
            [
                "train",
                "--grammar",
                first,
                "--grammar",
                second,
                "--pairs",
                "pairs",
                "--conditional",
                "--start",
                "given",
                "-o",
                "1",
                "-o",
                "2",
            ],
            "1",
            f"{first}.trained",
        ),
    }
    header("CPU s", "Tiburon", "retrain", "ratio", "trained weights")
    for name, (theirs, ours, *written) in jobs.items():
        slow, fast = timed(*theirs).cpu, min(retrain(*ours).cpu for _ in range(3))
        agree = written and (
            "agree" if are_close(*(weights_of(rules_in(each), True) for each in written)) else "differ"
        )
        row(name, f"{slow:.1f}", f"{fast:.2f}", f"{slow / fast:.0f}", agree or "")


for part in chosen.parts:
    if part == "decoding" or chosen.tiburon:
        globals()[part]()
    else:
        print(f"{part} skipped: give --tiburon", file=sys.stderr)
