"""Every kind of table in its real decoder, from the written folder, on hansards-large."""

from measure import header, lines, options, retrain, row, timed, write

chosen = options(
    __doc__,
    travatar="a folder with `travatar` and KenLM's `lmplz`",
    moses="Moses' decoder; it needs --travatar too, for `lmplz`",
)
TRAIN, TEST = slice(20_000), slice(-500, None)
KINDS = {
    ("moses", "phrases"): ["phrases"],
    ("moses", "hierarchical"): ["hiero"],
    ("moses", "string-to-tree"): ["ghkm"],
    ("moses", "tree-to-string"): ["ghkm", "--source", "trees"],
    ("moses", "tree-to-tree"): ["ghkm", "--source", "trees", "--string-trees", "train.others"],
    ("travatar", "hierarchical"): ["hiero"],
    ("travatar", "tree-to-string"): ["ghkm"],
    ("travatar", "tree-to-tree"): ["ghkm", "--string-trees", "train.others"],
}


def branching(string):
    """The French has no parses, so tree-to-tree rules get trees that branch to the right."""
    words = string.replace("(", "-LRB-").replace(")", "-RRB-").split()
    return "".join(f"(X (W {word}) " for word in words) + ")" * len(words)


for side in ("trees", "strings"):
    rows = [
        line.replace("(", "-LRB-").replace(")", "-RRB-") if side == "strings" else line
        for line in lines(chosen.shared / "corpora" / "hansards-large" / f"{side}.txt.gz")
    ]
    write(f"train.{side}", rows[TRAIN])
    write(f"test.{side}", rows[TEST])
    write(f"lm.{side}", rows[:100_000])
write("train.others", map(branching, lines("train.strings")))
corpus = "--trees", "train.trees", "--strings", "train.strings"
retrain("realign", *corpus, "-o", "links", "--posteriors", "matrix")


def translate(decoder, source, target):
    from sacrebleu.metrics import BLEU

    retrain("prepare", "out", f"lm.{target}", "--as", "lm", "-o", "text")
    timed(chosen.travatar / "lmplz", "-o", 3, "-S", "300M", "--text", "text", "--arpa", "out/lm.arpa")
    retrain("prepare", "out", f"test.{source}", "-o", "input")
    command = [chosen.moses, "-f"] if decoder == "moses" else [chosen.travatar / "travatar", "-config_file"]
    cost = timed("sh", "-c", 'exec "$@" < input > output', "-", *command, f"out/{decoder}.ini")
    retrain("prepare", "out", f"test.{target}", "--as", "lm", "-o", "references")
    found, references = ([line.strip() for line in lines(name)] for name in ("output", "references"))
    bleu = BLEU(tokenize="none", force=True).corpus_score(found, [references])
    return f"{sum(map(bool, found))} of {len(references)}", f"{bleu.score:.1f}", f"{bleu.ratio:.2f}", f"{cost.cpu:.0f}"


header("decoder", "table", "into", "rules", "translated", "BLEU", "length ratio", "decoder's CPU s")
for (decoder, name), words in KINDS.items():
    evidence = ("--matrix", "matrix") if "string" in name else ("--links", "links")
    retrain("extract", *words, *corpus, *evidence, "--decoder", decoder, "-o", "out/table.gz")
    sides = ("trees", "strings") if name.startswith("tree") else ("strings", "trees")
    can_decode = chosen.travatar and getattr(chosen, decoder)
    figures = translate(decoder, *sides) if can_decode else [f"skipped: give --{decoder}", "", "", ""]
    row(
        decoder,
        name,
        "French" if sides[0] == "trees" else "English",
        f"{sum(1 for _ in lines('out/table.gz')):,}",
        *figures,
    )
