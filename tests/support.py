"""Running commands, and making random sentence pairs."""

import gzip
import os
import sys
from pathlib import Path
from random import Random

import click
import pytest
from click.testing import CliRunner
from nltk import Tree

from retrain import Aligner, Model, Outputs, Training, corpus_of, example_file, realign_corpus
from retrain.cli.main import cli
from retrain.corpus.inputs import Corpus
from retrain.corpus.reader import CorpusReader
from retrain.data.vocabulary import Vocabulary

ROOT = Path(__file__).resolve().parents[1]
GRAMMARS, DATA = ROOT / "grammars", ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "retrain"]
TEXT = ["--trees", example_file("trees.txt"), "--strings", example_file("strings.txt")]
EXAMPLE = [*TEXT, "--links", example_file("noisy-gold.txt")]
"""The example with links whose errors are known."""


def arguments(*words, **options):
    listed = list(words)
    for name, value in options.items():
        for each in value if isinstance(value, list) else [value]:
            listed += [f"--{name.replace('_', '-')}", *([] if each is True else [each])]
    return list(map(str, listed))


def retrain(*words, status=0, stdin=None, **options):
    """Run a command in this process. An exception that users would see as a traceback fails the test."""
    result = CliRunner().invoke(cli, arguments(*words, **options), input=stdin, catch_exceptions=False)
    assert status is None or result.exit_code == status, result.stderr
    return result


def refused(*words, **options):
    """The message of a command that must fail and write nothing."""
    result = retrain(*words, status=None, **options)
    assert result.exit_code in (1, 2) and not result.stdout, result.stderr
    return result.stderr


def split_lines(text):
    return text.split("\n")[:-1]


def output(*words, **options):
    return split_lines(retrain(*words, **options).stdout_bytes.decode())


def read(path):
    data = Path(path).read_bytes()
    return split_lines((gzip.decompress(data) if str(path).endswith(".gz") else data).decode())


def example(name):
    return read(example_file(f"{name}.txt"))


def write(path, lines):
    Path(path).write_bytes("".join(f"{line}\n" for line in lines).encode())
    return path


def spell(item):
    """A tree, a list of words, a set of links or a matrix, as a line."""
    if isinstance(item, Tree):
        return f"({item.label()} {' '.join(map(spell, item))})"
    if isinstance(item, dict):
        return " ".join(f"{i}-{j}:{p}" for (i, j), p in item.items())
    if isinstance(item, set | frozenset):
        return " ".join(f"{i}-{j}" for i, j in sorted(item))
    return item if isinstance(item, str) else " ".join(item)


def files(**columns):
    """Write each column to a file of its name, and return the options that name them."""
    return {name: write(f"{name}.txt", map(spell, items)) for name, items in columns.items()}


def parse_links(line):
    return {tuple(map(int, link.split("-"))) for link in line.split()}


def parse_matrix(line):
    return {parse_links(link).pop(): float(p) for link, p in (cell.split(":") for cell in line.split())}


def corpus(shared, name):
    return {side: shared / "corpora" / name / f"{side}.txt.gz" for side in ("trees", "strings")}


def random_tree(random, leaves, labels="AB", tags="PQ"):
    if len(leaves) == 1 and random.random() < 0.8:
        return Tree(random.choice(tags), leaves)
    cuts = sorted(random.sample(range(1, len(leaves)), min(len(leaves) - 1, random.choice([1, 1, 2, 3]))))
    parts = zip([0, *cuts], [*cuts, len(leaves)], strict=True)
    return Tree(random.choice(labels), [random_tree(random, leaves[a:b], labels, tags) for a, b in parts])


def random_pair(random, longest=5, distinct=False):
    """A tree, a string and some links. With `distinct`, a word tells its position."""
    sizes = random.randint(1, longest), random.randint(1, longest)
    leaves = [f"e{n}" if distinct else random.choice("ab") for n in range(sizes[0])]
    string = [f"f{n}" if distinct else random.choice("uv") for n in range(sizes[1])]
    order = random.sample(range(len(string)), len(string)) if random.random() < 0.5 else range(len(string))
    links = {(i, j) for j, i in zip(range(len(leaves)), order, strict=False) if random.random() < 0.75}
    if not links or random.random() < 0.5:
        links.add((random.randrange(len(string)), random.randrange(len(leaves))))
    return random_tree(random, leaves), string, links


def random_matrix(random, words, leaves, cells):
    chosen = {(random.randrange(words), random.randrange(leaves)) for _ in range(cells)}
    return {cell: random.choice([0.13, 0.37, 0.61, 0.89, 1.0, 1.0]) for cell in sorted(chosen)}


def invented_pairs(count):
    """Sentences of two made-up languages that translate word for word. Frequencies follow Zipf's law."""
    random = Random(0)
    ranks = range(1, 400)
    sentences = [random.choices(ranks, [1 / rank for rank in ranks], k=random.randint(6, 16)) for _ in range(count)]
    spellings = [["".join(random.choices(letters, k=6)) for _ in range(400)] for letters in ("abdegikl", "fhopstuv")]
    return [tuple(" ".join(words[rank] for rank in each) for words in spellings) for each in sentences]


def read_shard(trees, strings, matrix):
    named = files(trees=trees, strings=strings, matrix=matrix)
    return only_shard(Corpus(trees=[named["trees"]], strings=named["strings"], matrices=[named["matrix"]]))


def only_shard(corpus, vocabulary=None, **reading):
    (read,) = CorpusReader(corpus, **reading).read_here(vocabulary or Vocabulary())
    return read.shard


def missing(what):
    """Skip visibly, except in CI, which must run everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def realigned(trees, strings, links=None, **settings):
    """The model that an Aligner fits to these pairs, and the pairs as it aligns them."""
    aligner = Aligner(**settings).fit(strings, trees, links)
    return aligner.model, list(aligner.align(strings, trees, links))


def trained_on(trees, strings, links=None, **settings):
    """The same for any settings of `Training`, with the links that training wrote."""
    realign_corpus(corpus_of(trees, strings, links), Outputs("links", model="model"), Training(**settings))
    return Model.load("model"), list(map(parse_links, read("links")))


def commands(group=cli, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if isinstance(command, click.Group) else [(prefix + name, command)]
