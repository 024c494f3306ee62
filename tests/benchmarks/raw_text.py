"""Links from raw text, what tokenising and mapping cost, and how well noun phrases are projected."""

import json
import re

import sentencepiece

from measure import (
    english,
    header,
    lines,
    options,
    records,
    reporting_lines,
    retrain,
    row,
    run_eflomal,
    scores,
    text,
    warm_up,
    write,
)

chosen = options(__doc__, parts=["links", "speed", "projection"], eflomal="the path of eflomal-align")
corpora = chosen.shared / "corpora"
UNSPACED = ("news-zh", "kyoto")


def joined(line):
    """Put punctuation and English clitics back where a writer would."""
    return re.sub(r"(?<=[(\[$„“]) | (?=[,.;:?!%)\]”]|n't |'s )", "", line)


def raw_corpus(folder):
    """Return the options for the tokenised corpus, and for the same as raw text."""
    source, target = write("source", lines(folder / "strings.txt.gz")), english(folder)
    without_blanks = (re.sub(r"(?<![!-~]) | (?![!-~])", "", line) for line in lines(source))
    raw = write("raw.source", without_blanks if folder.name in UNSPACED else map(joined, lines(source)))
    raw_target = write(
        "raw.target", (joined(line.replace("-LRB-", "(").replace("-RRB-", ")")) for line in lines(target))
    )
    return ("--source", source, "--target", target), ("--source", raw, "--target", raw_target, "--tokenize")


def noun_phrases(block):
    """Yield the span of each noun with its left dependents, as spaCy's noun chunks are."""
    rows = [line.split("\t") for line in block.splitlines() if line[:1].isdigit()]
    heads = [int(cells[6]) - 1 for cells in rows]

    def left_edge(word):
        return min([word, *(left_edge(other) for other in range(word) if heads[other] == word)])

    nouns = [n for n, cells in enumerate(rows) if cells[3] in ("NOUN", "PROPN") and cells[7] != "compound"]
    end = len(rows)
    for noun in reversed(nouns):
        if noun < end:
            yield range(end := left_edge(noun), noun + 1)


def exact_matches(folder, systems):
    gold = reporting_lines(folder)
    sides = [
        [line.split(" ") for line in lines(path)][: len(gold)] for path in (folder / "strings.txt.gz", english(folder))
    ]
    annotations, expected = [], set()

    def characters(tokens, first, last):
        return len(" ".join([*tokens[:first], ""])), len(" ".join(tokens[: last + 1]))

    for number, (line, block, words, leaves) in enumerate(zip(gold, records(text(folder)[1]), *sides, strict=False)):
        links, spans = [tuple(map(int, link)) for link in re.findall(r"(\d+)-(\d+)", line)], []
        for span in noun_phrases(block):
            spans.append([*characters(leaves, span[0], span[-1]), span[0]])
            if partners := [i for i, j in links if j in span]:
                expected.add((number, span[0], *characters(words, min(partners), max(partners))))
        annotations.append(json.dumps({"text": " ".join(leaves), "spans": spans}))
    job = "project", write("spans", annotations), write("text", map(" ".join, sides[0])), "--side", "target"
    for option, path in systems:
        retrain(*job, option, write("given", list(lines(path))[: len(gold)]), "-o", "projected")
        projected = enumerate(map(json.loads, lines("projected")))
        found = {(n, span["label"], span["start"], span["end"]) for n, record in projected for span in record["spans"]}
        yield f"{100 * len(found & expected) / len(expected):.1f}"
    yield f"{len(expected):,}"


warm_up()
if "links" in chosen.parts:
    header("AER of `align`", "from the tokenised text", "from raw text, mapped back")
    for folder in (corpora / "czenali-cs", corpora / "news-zh"):
        tokenised, raw = raw_corpus(folder)
        retrain("align", *tokenised, "-o", "links")
        retrain("align", *raw, *(f"--output-tokens=file:{path}" for path in tokenised[1::2]), "-o", "mapped")
        row(folder.name, *(f"{each['aer']:.1f}" for each in scores(folder, "links", "mapped")))

if "speed" in chosen.parts:
    tokenised, raw = raw_corpus(corpora / "kyoto")
    sample = (line for path in raw[1:4:2] for line in list(lines(path))[:5000])
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=sample,
        model_prefix="spm",
        model_type="bpe",
        vocab_size=8000,
        hard_vocab_limit=False,
        minloglevel=2,
    )
    header("`align` on kyoto", "CPU s", "ratio", "GB")
    plain = retrain("align", *tokenised, "-o", "links")
    row("tokenised", f"{plain.cpu:.0f}", "", f"{plain.gigabytes:.2f}")
    for units in ("words", "spm:spm.model"):
        cost = retrain("align", *raw, "--output-tokens", units, "-o", "links")
        row(
            f"raw, `--output-tokens {units}`", f"{cost.cpu:.0f}", f"{cost.cpu / plain.cpu:.2f}", f"{cost.gigabytes:.2f}"
        )

if "projection" in chosen.parts:
    header("% of noun phrases matched exactly", "`realign`", *["eflomal"][: bool(chosen.eflomal)], "phrases")
    for folder in (corpora / name for name in ("czenali-cs", "xlwa-et", "xlwa-it")):
        retrain("realign", *text(folder), "-o", "links", "--posteriors", "matrix")
        systems = [("--matrix", "matrix")]
        if chosen.eflomal:
            run_eflomal(chosen.eflomal, folder, "eflomal")
            systems.append(("--links", "eflomal"))
        row(folder.name, *exact_matches(folder, systems))
