"""Rules from parse forests: beside Travatar's extractor, and packed parses beside their union."""

import re
from collections import Counter
from itertools import chain, islice, pairwise

from measure import answer, header, lines, options, retrain, row, timed, warm_up, write

chosen = options(
    __doc__,
    forests="Egret's forests for the first sentences of hansards",
    training="Travatar's built source tree, for forest-extractor",
)
hansards, TEST_PAIRS = chosen.shared / "corpora" / "hansards", 224
COPIES = 8
PARSERS = ("trees", "trees.stanford", "trees.shift-reduce")


def part(name, start, stop):
    return write(f"{name}-{start}", islice(lines(hansards / f"{name}.txt.gz"), start, stop))


def coverage():
    parsers = [word for name in PARSERS for word in ("--trees", part(name, TEST_PAIRS, None))]
    rest = "--strings", part("strings", TEST_PAIRS, None), "--links", part("links.giza", TEST_PAIRS, None)
    retrain("pack", *parsers, "-o", "packed")
    header("hansards, three parses", "rules", "phrasal", "useful")
    for title, trees in {"union": parsers, "packed": ["--trees", "packed"]}.items():
        retrain("extract", "ghkm", *trees, *rest, "--spmt", "--drop-root", "-o", "table.parquet")
        counts = answer("compare", "table.parquet", "--test-set", part("strings", 0, TEST_PAIRS))["union"]
        row(title, *(f"{count:,}" for count in counts.values()))


def counts(path, column):
    """Travatar misnumbers the target's variables in some rules of a forest, so their numbers are left out."""
    found = Counter()
    for fields in (line.split(" ||| ") for line in lines(path)):
        found[fields[0].replace("^g", ""), re.sub(r"\bx\d+", "x", fields[1].strip())] += float(
            fields[column].split()[0]
        )
    return found


def tame(line):
    """The two escape quotation marks and ampersands differently."""
    return re.sub(r'["&\\]', "Q", line)


def with_distinct_words(forests):
    """Travatar's reader takes a word's repeats in one sentence for one node, and so misplaces them."""
    for previous, line in pairwise(chain([""], forests)):
        if previous.startswith("sentence "):
            words = line.split()
            words = [word + f"~{n}" * (word in words[:n]) for n, word in enumerate(words)]
            line = " ".join(words)
        elif tag := re.fullmatch(r"(\S+\[(\d+),\d+\]) => \S*[^]\s] +(\|\|\| .*)", line):
            line = f"{tag[1]} => {words[int(tag[2])]} {tag[3]}"
        yield line


def beside_travatar():
    """Its extractor reads a forest as one line of JSON. Converting to that is not timed, and it does not score.

    It shares a count among all the derivations by composed rules, so only minimal rules have equal counts.
    """
    pairs, programs = (
        sum(line.startswith("sentence ") for line in lines(chosen.forests)),
        chosen.training / "src" / "bin",
    )
    forests = write("forests", [*with_distinct_words(map(tame, lines(chosen.forests)))] * COPIES)
    strings = write("strings", [*map(tame, lines(part("strings", 0, pairs)))] * COPIES)
    links = write("links", [*lines(part("links.giza", 0, pairs))] * COPIES)
    write("turned", (re.sub(r"(\d+)-(\d+)", r"\2-\1", line) for line in lines(links)))
    timed("sh", "-c", '"$0" -input_format egret -output_format json < forests > json', programs / "tree-converter")
    header(
        f"{pairs:,} forests, {COPIES} times",
        "rules",
        "Travatar's",
        "largest difference in a count",
        "CPU s",
        "Travatar's",
        "share",
        "GB",
    )
    for compose, rank in ((1, 99), (2, 2)):
        limits = f"-compose {compose} -nonterm_len {rank} -term_len 99 -src_lex_len 0 -partial_count_thresh 0.001"
        script = f'"$0" -input_format json -binarize none -normalize_probs true {limits} json strings turned > theirs'
        peer = timed("sh", "-c", script, programs / "forest-extractor")
        job = "extract", "ghkm", "--trees", forests, "--strings", strings, "--links", links, "--format", "travatar"
        job += "--compose", compose, "--max-rank", rank, "--min-posterior", 0.001, "-o", "ours"
        retrain(*job)
        cost, ours, theirs = retrain(*job), counts("ours", 3), counts("theirs", 2)
        most = max(abs(ours[rule] - theirs[rule]) / max(ours[rule], 1) for rule in ours | theirs)
        times = f"{cost.cpu:.1f}", f"{peer.cpu:.1f}", f"{cost.cpu / peer.cpu:.2f}", f"{cost.gigabytes:.2f}"
        row(
            f"`--compose {compose} --max-rank {rank}`",
            f"{len(ours):,}",
            f"{len(theirs):,}",
            f"{most:.1g}" if compose == 1 else "not comparable",
            *times,
        )


warm_up()
coverage()
if chosen.forests and chosen.training:
    beside_travatar()
else:
    print("\nbeside Travatar: skipped; give --forests and --training")
