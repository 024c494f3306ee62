"""Links from raw text, and what tokenising and mapping cost."""

import re

import sentencepiece

from measure import (
    english,
    header,
    lines,
    options,
    retrain,
    row,
    scores,
    warm_up,
    write,
)

chosen = options(__doc__, parts=["links", "speed"])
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
