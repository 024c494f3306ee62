"""How often a projected span is the one that people marked in the translation."""

import re
import subprocess
import sys
from pathlib import Path

from measure import eflomal_links, header, lines, options, records_between_blanks, retrain, row, timed, warm_up, write
from retrain.markup.elements import read_markup

chosen = options(
    __doc__,
    parts=["own", "encoder"],
    eflomal="the path of eflomal-align",
    peers="the bin folder of an environment with awesome-align",
    mbert="a folder with mBERT as pytorch_model.bin, which awesome-align needs",
)
SETS = [
    chosen.shared / "spans" / name
    for name in ("europarl-de", "europarl-it", "xsid-tr", "xsid-zh", "help-de", "help-zh")
]
FEW_PAIRS = ["--force"] if chosen.pairs else []
"""A shortened set has too few records for `project`."""


def is_raw(folder):
    return (folder / "english.xml.gz").exists()


def file_of(folder, name):
    return folder / f"{name}.{'xml' if is_raw(folder) else 'bio'}.gz"


def f1(folder, *words):
    retrain("project", file_of(folder, "english"), folder / "text.txt.gz", *words, "-o", "projected")
    scorer = chosen.shared / "tools" / "span_score.py"
    return subprocess.check_output([sys.executable, scorer, file_of(folder, "gold"), "projected"], text=True).split()[1]


def in_records(folder, size=20):
    """Return a copy of a set in which each record has so many sentences."""
    (copy := Path(f"{folder.name}-joined")).mkdir(exist_ok=True)
    for path in (file_of(folder, "english"), file_of(folder, "gold"), folder / "text.txt.gz"):
        has_rows = ".bio" in path.suffixes
        own = records_between_blanks(path) if has_rows else list(lines(path))
        write(copy / path.name, (("" if has_rows else " ").join(own[n : n + size]) for n in range(0, len(own), size)))
    return copy


def tokens(folder):
    """Return both sides in the tokens that `project` counts, and whether each pair has a span."""
    if not is_raw(folder):
        marked = [bool(re.search(r"\s[BI]-", block)) for block in records_between_blanks(file_of(folder, "english"))]
        return folder / "english.txt.gz", folder / "text.txt.gz", marked
    plain = write("plain", (read_markup(line).text for line in lines(file_of(folder, "english"))))
    retrain("leaves", plain, "--tokenize", "--read-as", "text", "-o", "source")
    retrain("leaves", folder / "text.txt.gz", "--tokenize", "-o", "target")
    return "source", "target", ["<" in line for line in lines(file_of(folder, "english"))]


def by_eflomal(folder):
    eflomal_links(chosen.eflomal, *tokens(folder)[:2], "links")
    return f1(folder, "--links", "links", *["--tokenize"] * is_raw(folder))


def by_awesome_align(folder):
    """It aligns each pair by itself, so those without spans are spared."""
    source, target, marked = tokens(folder)
    write(
        "pairs",
        (f"{a} ||| {b}" for a, b, has_spans in zip(lines(source), lines(target), marked, strict=True) if has_spans),
    )
    files = "--model_name_or_path", chosen.mbert, "--data_file", "pairs", "--output_file", "found"
    timed(chosen.peers / "awesome-align", *files, "--batch_size", 4, "--num_workers", 0, OMP_NUM_THREADS="1")
    found = lines("found")
    write("links", (next(found) if has_spans else "" for has_spans in marked))
    return f1(folder, "--links", "links", *["--tokenize"] * is_raw(folder))


warm_up()
header("F1", *(folder.name for folder in SETS))
for title, is_wanted, score in (
    ("by itself", "own" in chosen.parts, f1),
    ("with `--encoder minilm`", "encoder" in chosen.parts, lambda folder: f1(folder, "--encoder", "minilm")),
    ("20 sentences a record", "own" in chosen.parts, lambda folder: f1(in_records(folder), *FEW_PAIRS)),
    (
        "the same, with the encoder",
        "encoder" in chosen.parts,
        lambda folder: f1(in_records(folder), "--encoder", "minilm"),
    ),
    ("from eflomal's links", chosen.eflomal, by_eflomal),
    ("from awesome-align's links", chosen.peers and chosen.mbert, by_awesome_align),
):
    if is_wanted:
        row(title, *map(score, SETS))
