"""Building `DerivationForests` from a corpus or from a transducer, and judging a model by the forests of new pairs."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from retrain.api.aligner import Side
from retrain.api.arguments import LinkLists, input_of, links_line, text_line, tree_line
from retrain.api.forests import BOOTSTRAP_LINKS, DerivationForests, ForestFolder, files_of
from retrain.api.kernels import compiling_ahead
from retrain.api.model import Model
from retrain.api.rule_sets import CutRules, GivenRules
from retrain.api.transducers import Transducer
from retrain.base.arrays.ragged import Array, owners
from retrain.base.arrays.sparse_counts import positions_in
from retrain.base.checks import check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import Lines
from retrain.base.files.output import PathLike
from retrain.core.alignments import TOO_LARGE, Usage
from retrain.core.em import RuleWeights
from retrain.core.ghkm import minimal_rules
from retrain.core.transducers.pairs import check_chart
from retrain.core.transducers.training import tell_of_faults
from retrain.corpus.inputs import Corpus, LinkFile
from retrain.corpus.purpose import SHOWN, Purpose
from retrain.data.matrix import Matrices
from retrain.data.shard import SHARD_PAIRS, one_each
from retrain.engine.reading import open_session
from retrain.engine.runner import open_runner
from retrain.engine.session import Resources, Task
from retrain.models.held_out import smoothed_log_probabilities
from retrain.models.interface import FORESTS
from retrain.models.jobs import begin_training
from retrain.models.kinds import CUSTOM
from retrain.models.may_knight.forests import Cutting, ShardForests, build_corpus_forests
from retrain.models.may_knight.model import MayKnightModel
from retrain.models.results import FAILURES
from retrain.models.settings import Training
from retrain.models.syntax import ModelRules, SyntaxModel
from retrain.study.results import AlignedPair


def _matrix_line(item: Any) -> str:
    item = item.posteriors if isinstance(item, AlignedPair) else item
    return " ".join(f"{i}-{j}:{p:.6f}" for (i, j), p in item.items()) if isinstance(item, Mapping) else links_line(item)


def _corpus(source: Any, trees: Any, alignments: Sequence[Any], are_weighted: bool, force: bool) -> Corpus:
    if isinstance(source, Corpus):
        if trees is not None or alignments:
            raise RetrainError("a Corpus has its own trees and links; give it alone")
        return replace(source, force=force or source.force)
    if trees is None:
        raise RetrainError("give the trees after the source")
    by_kind: dict[str, list[Any]] = {"links": [], "matrix": [], "nbest": []}
    for each in alignments:
        if isinstance(each, LinkFile):
            by_kind[each.kind].append(each.source)
        elif isinstance(each, str | os.PathLike):
            by_kind["matrix" if are_weighted else "links"].append(each)
        elif are_weighted:
            by_kind["matrix"].append(Lines("links", list(map(_matrix_line, each)), are_items=True))
        else:
            by_kind["links"].append(input_of("links", each, links_line))
    (order, one_based), *others = {
        (each.order, each.one_based) if isinstance(each, LinkFile) else (None, False) for each in alignments or [None]
    }
    if others:
        raise RetrainError("the files of links differ in their order or in counting from 1; write them alike first")
    sides: dict[str, Any] = {
        "strings": input_of("source", source, text_line),
        "trees": input_of("trees", trees, tree_line),
    }
    links, matrices, nbest = by_kind.values()
    return Corpus(
        **sides, links=links, matrices=matrices, nbest=nbest, link_order=order, one_based=one_based, force=force
    )


def _alignments(links: Any, more: Sequence[Any]) -> list[Any]:
    """A list of files is several alignments, and any other list has one item for each pair."""
    are_files = isinstance(links, list | tuple) and all(
        isinstance(each, os.PathLike | LinkFile) or (isinstance(each, str) and os.path.isfile(each)) for each in links
    )
    return [*(links if are_files else [] if links is None else [links]), *more]


def _keep(cutting: Cutting, folder: ForestFolder, task: Task) -> tuple[int, Array]:
    """Return the number of the shard's pairs, and those whose forests are too large."""
    shard, kept = cutting.preprocessing.apply(task.shard()), Task(folder, task.index)
    folder.scratch.save(kept.name("corpus"), shard)
    folder.steps.save(kept.name(BOOTSTRAP_LINKS), cutting.mix.bootstrap(task))
    too_large = task.load(FORESTS, ShardForests).forests.too_large
    for source, target in zip(files_of(task)[2:], files_of(kept)[2:], strict=True):
        (shutil.move if task.workspace.is_temporary else shutil.copyfile)(source, target)
    return shard.pairs, shard.first + owners(shard.parses.start)[too_large]


def _built(
    corpus: Corpus, training: Training, samples: int, seed: int, resources: Resources, model: SyntaxModel | None = None
) -> DerivationForests:
    """The rules of a `model` join those of the corpus."""
    if corpus.lessons:
        raise RetrainError("forests learn nothing from gold; leave train_gold out of the Corpus")
    more: dict[str, Any] = {"symbols": model.symbols} if model else {}
    with open_session(corpus, resources, purpose=Purpose(SHOWN), **more) as session:
        session.claim({"samples": samples, "sampling seed": seed})
        with compiling_ahead(["plain and size"], resources):
            job, mixed, kept, _ = begin_training(session, training, known=len(model.symbols) if model else 0)
            cutting, folder = Cutting(job.preprocessing, kept, samples, seed), ForestFolder()
            rules, counts = build_corpus_forests(session, cutting, model.grammar.rules if model else None)
        starts = [0]
        for pairs, too_large in session.runner.here(partial(_keep, cutting, folder), session.tasks()):
            starts.append(starts[-1] + pairs)
            for pair in () if model else dict.fromkeys(too_large.tolist()):
                session.set_aside(pair, *FAILURES[TOO_LARGE])
        session.summarise("built forests for")
    zeros = np.zeros(len(counts))
    weights = RuleWeights(zeros, np.zeros(rules.sizes().max(initial=0) + 1))
    grammar = ModelRules(rules, weights, counts, Usage(rules.keys, zeros, zeros, zeros))
    return DerivationForests(folder, starts, CutRules(mixed.extended(MayKnightModel, grammar=grammar)), resources.jobs)


def derivation_forests(
    source: "Side | Corpus",
    trees: "Side | None" = None,
    links: LinkLists | LinkFile | None = None,
    *more_links: LinkLists | LinkFile,
    samples: int = 0,
    seed: int = 0,
    binarize: str = "none",
    resources: Resources | None = None,
    force: bool = False,
) -> DerivationForests:
    """Cut the minimal rules of a corpus, and build the forests on which "plain" and "size" train.

    Args:
        source: The strings, as for `Aligner.fit`, or a whole `Corpus`.
        trees: Their trees.
        links: The links from which rules are cut, or a `LinkFile` with an n-best list. By default the HMM aligner's.
        more_links: Further alignments, whose rules are added.
        samples: Also cut the rules of so many alignments that are drawn from posteriors. Those are the HMM
            aligner's, or `links` as a matrix, as dicts of probabilities, or as the pairs that an `Aligner` gives.
        binarize: Binarise the trees first: "none", "left" or "right".
        force: Whether to go on though the sides seem out of step.
    """
    check_count("samples", samples, 0, 1000)
    check_count("seed", seed, 0, 2**62)
    corpus = _corpus(source, trees, _alignments(links, more_links), bool(samples), force)
    return _built(corpus, Training(model=CUSTOM, binarize=binarize), samples, seed, resources or Resources())


def _bootstrap_weight(keys: Array, log_p: Array, task: Task) -> float:
    """Return that of the pairs whose forests are too large, by the derivations of their links."""
    shard, too_large = task.shard(), task.load(FORESTS, ShardForests).forests.too_large
    if not too_large.any():
        return 0.0
    links = one_each(task.load(BOOTSTRAP_LINKS, Matrices).links())
    rules, counts = minimal_rules(
        shard._replace(parses=shard.parses._replace(weight=shard.parses.weight * too_large)), links
    )
    return float(counts @ np.append(log_p, 0.0)[positions_in(keys, rules.keys)])


def held_out_likelihood(
    model: Model,
    source: "Side | Corpus",
    trees: "Side | None" = None,
    links: LinkLists | LinkFile | None = None,
    *,
    resources: Resources | None = None,
) -> float:
    """Return the natural log of the probability of new pairs. It is finite, and can be compared between models.

    The model's expected counts are smoothed to probabilities of all possible rules. A pair's probability is summed over
    its derivations by the model's rules and by the minimal rules of the new pairs.

    Args:
        model: Any model with rules.
        source: The new strings, or a whole `Corpus`.
        trees: Their trees.
        links: One alignment of the new pairs, which must be the same for the models that you compare. By default, that
            of an HMM aligner that is trained on them alone.
    """
    own = model.loaded.with_rules()
    corpus = _corpus(source, trees, _alignments(links, ()), False, True)
    corpus = replace(corpus, tokenize=corpus.tokenize or own.tokenizes)
    resources = replace(resources or Resources(), work_dir=None, scheduler=None)
    forests = _built(corpus, Training(model=CUSTOM, binarize=own.settings.binarize), 0, 0, resources, own)
    assert isinstance(forests._rules, CutRules)
    rules, symbols = forests._rules.rules, forests._rules.symbols
    log_p = smoothed_log_probabilities(rules, own.grammar.rules.keys, own.grammar.usage.expected, symbols)
    return forests.expect(log_p)[1] + sum(_bootstrap_weight(rules.keys, log_p, task) for task in forests._tasks)


def transducer_forests(
    transducer: Transducer, pairs: PathLike | Iterable[Any], *, encoding: str = "utf-8", jobs: int | None = None
) -> DerivationForests:
    """Build the forests on which a transducer trains. A rule links each word of its string to each of its leaves.

    Args:
        transducer: One in which no rules that only change the state form a cycle.
        pairs: A training file, or (tree, output) tuples.
    """
    check_count("jobs", jobs)
    if not isinstance(transducer, Transducer):
        raise RetrainError(f"expected a Transducer but found {type(transducer).__name__}; compose a cascade first")
    (name, observed), parser, folder = (
        transducer._observations(pairs, encoding),
        transducer._pair_parser,
        ForestFolder(),
    )
    starts = [*range(0, len(observed), SHARD_PAIRS), len(observed)]

    def build(index: int) -> list[int]:
        """Return the pairs without a derivation."""
        own, task = observed[starts[index] : starts[index + 1]], Task(folder, index)
        firsts = [next(each.forms) for each in own]
        chosen = [(tree or (), output or ()) for tree, output in firsts]
        for pair in chosen:
            check_chart(pair)
        forests, anchors = parser.parse(shard := parser.shard_of(chosen))
        if failed := np.flatnonzero(np.diff(forests.edge_start) == 0).tolist():
            for number in failed:
                chosen[number] = transducer._parsed(chain([firsts[number]], own[number].forms))[0]
            forests, anchors = parser.parse(shard := parser.shard_of(chosen))
        counts = np.array([each.times for each in own])
        folder.scratch.save(task.name("corpus"), shard._replace(parses=shard.parses._replace(weight=counts)))
        folder.steps.save(task.name(BOOTSTRAP_LINKS), shard.alignments.mean())
        folder.steps.save(task.name(FORESTS, 0), ShardForests(forests, forests.keys, counts))
        folder.steps.save(task.name(FORESTS, 1), anchors)
        return (starts[index] + np.flatnonzero(np.diff(forests.edge_start) == 0)).tolist()

    with open_runner(jobs) as runner:
        faults = dict.fromkeys(chain.from_iterable(runner.here(build, range(len(starts) - 1))), "")
    tell_of_faults(faults, observed, name, strict=False)
    return DerivationForests(folder, starts, GivenRules(transducer, parser.symbols), jobs)
