"""Checking a corpus, and scoring links against gold links."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from retrain.api.arguments import LinkLists, Trees, input_of, link_file, tree_line
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.core.trees import decode_tree, format_tree
from retrain.corpus.inputs import Corpus, LinkFile, can_be_read_again
from retrain.corpus.opening import announce, check_formats, recognise, with_escapes_settled
from retrain.corpus.problems import Summary
from retrain.corpus.purpose import NUMBERED, Purpose
from retrain.corpus.reader import CorpusReader
from retrain.corpus.scanning import word_lists
from retrain.corpus.sentences import Reading
from retrain.corpus.settings import LEAVES
from retrain.corpus.validation.shifts import can_judge
from retrain.data.shard import Shard
from retrain.data.vocabulary import Vocabulary
from retrain.study.evaluate import Scores, evaluation_lines
from retrain.study.link_scores import evaluate_files
from retrain.study.results import Comparison


def check(corpus: Corpus, *, plain: bool = False) -> Summary:
    """Read a corpus as any job would, and gather its problems, as `retrain check` does.

    Args:
        plain: Whether the trees may be plain text.
    """
    reader, vocabulary = (
        CorpusReader(corpus, not plain, purpose=Purpose(NUMBERED, not plain, takes_documents=plain)),
        Vocabulary(),
    )
    first_pair: list[str] = []
    try:
        for read in reader.read_here(vocabulary):
            first_pair = first_pair or list(_first_pair(read.shard, vocabulary))
        refusal = reader.refusal()
        if not refusal and can_judge(reader.pairs, reader.unmatched) and can_be_read_again(corpus):
            _judge_words(corpus, reader.purpose)
    except RetrainError as error:
        refusal = error
    reader.tell_of_reading()
    return Summary(reader.pairs, list(reader.problems), refusal, (f"read {'; '.join(reader.files())}", *first_pair))


def _judge_words(corpus: Corpus, purpose: Purpose) -> None:
    """Lengths have left a doubt, which training the first HMMs settles."""
    # That is rare, and importing the models takes a fifth of a second.
    from retrain.engine.reading import open_session
    from retrain.models.jobs import train_model
    from retrain.models.kinds import BOOTSTRAP
    from retrain.models.settings import Training

    corpus = replace(corpus, parse=None, parses=None, train_gold=None, dictionary=None)
    with open_session(corpus, None, need_trees=False, purpose=purpose) as session:
        train_model(session, Training(model=BOOTSTRAP), aligns=False)


def _first_pair(shard: Shard, vocabulary: Vocabulary) -> Iterator[str]:
    for pair in np.flatnonzero(shard.usable())[:1].tolist():
        words, leaves = (vocabulary.decode(side.at(pair)) for side in (shard.source, shard.target))
        names = ("string", "leaves") if shard.parses.trees.rows else ("source", "target")
        yield f"pair {shard.first + pair + 1}, as it was understood:"
        yield from (f"  {name}: {' '.join(side)}" for name, side in zip(names, (words, leaves), strict=True))
        if shard.parses.trees.rows:
            tokens = shard.parses.trees.at(shard.parses.start[pair]).tolist()
            yield f"  tree:   {format_tree(decode_tree(tokens, vocabulary.symbols))}"
        if shard.alignments.matrices.rows:
            links = shard.alignments.mean().links().at(pair)
            yield f"  links:  {' '.join(f'{words[i]}~{leaves[j]}' for i, j in links)}"


def write_leaves(
    trees: PathLike,
    output: PathLike,
    *,
    leaves: str | None = None,
    format: str | None = None,
    encoding: str = "utf-8",
    tokenize: bool = False,
) -> None:
    """Write the tokens that links count, a sentence a line, as `retrain leaves` does.

    Args:
        trees: A file of trees.
        leaves: For CoNLL-U: count its syntactic "words", or the tokens as "written".
        format: The name of the input's format, in place of the guess.
        tokenize: Whether the file has raw text, which is to be tokenised.
    """
    check_choice("leaves", leaves, LEAVES)
    check_outputs([output], [trees])
    reading = Reading(encoding, {"trees": format} if format else {}, leaves, tokenize=tokenize)
    check_formats(reading.formats, ["trees"])
    (opened,) = with_escapes_settled([recognise(trees, "trees", "words", reading)])
    announce([opened])
    write_lines(output, map(" ".join, word_lists(opened)))


def compare_links(
    systems: Sequence[LinkFile | LinkLists],
    gold: LinkFile | LinkLists,
    trees: "Trees | None" = None,
    *,
    samples: int = 1000,
    seed: int = 0,
    leaves: str | None = None,
    trees_format: str | None = None,
) -> Comparison:
    """Score each system against gold and test each later one against the first, as `retrain evaluate` does.

    Args:
        systems: The links of each system: a path, a `LinkFile`, or one item for each pair.
        trees: The trees, if node F1 is wanted.
        samples: How often the paired bootstrap resamples the sentences.
        seed: The seed of the paired bootstrap.
        leaves: For CoNLL-U: count its syntactic "words", or the tokens as "written".
        trees_format: The name of the trees' format, in place of the guess.
    """
    check_count("samples", samples, most=10**6)
    if not systems:
        raise RetrainError("give at least one system's links")
    readers = [link_file("links", links).open("links") for links in systems]
    parses = None if trees is None else input_of("trees", trees, tree_line)
    check_choice("leaves", leaves, LEAVES)
    gold = link_file("gold", gold)
    reading = Reading(gold.encoding, {"trees": trees_format} if trees_format else {}, leaves, unescape=False)
    check_formats(reading.formats, ["trees"])
    return Comparison(evaluate_files(gold, readers, parses, reading, samples, seed), evaluation_lines)


def evaluate(links: LinkFile | LinkLists, gold: LinkFile | LinkLists, trees: "Trees | None" = None) -> Scores:
    """Score the links of the first pairs, which the gold covers.

    Args:
        links: The links to score: a path, a `LinkFile`, or one item for each pair.
        trees: The trees, if node F1 is wanted.
    """
    (scores,) = compare_links([links], gold, trees).figures["systems"]
    return Scores(scores["precision"], scores["recall"], scores["f1"], scores["aer"], scores.get("node_f1"))
