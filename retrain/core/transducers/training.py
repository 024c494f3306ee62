"""EM for grammars, transducers and cascades, with the M-steps that re-alignment uses."""

import logging
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.errors import RetrainError
from retrain.core.em import Expectation, Normalisation, RuleWeights, TiedNormalisation, add_expectations, run_em
from retrain.core.grammar import TreeGrammar
from retrain.core.transducers.cascade import Chain, Member
from retrain.core.transducers.derivations import Example, ExampleForests, ExampleParser
from retrain.core.trees import Token, label_of, tokens_of
from retrain.data.tokens import OPEN

logger = logging.getLogger(__name__)

_TOLD = 10
_KEPT_EDGES = 50_000_000
"""Further forests are built anew in each iteration, so that memory stays under about 1 GB."""
_RANDOM_WEIGHTS = 0.2, 0.8


class Observation(NamedTuple):
    forms: Iterator[Example]
    """The ways in which the rules may spell it. The first that they derive is taken."""
    times: float
    line: int


class EmSettings(NamedTuple):
    iterations: int = 5
    size_aware: bool = False
    conditional: bool = False
    """Whether a transducer's rules compete within their state and left side, and not their state and root label."""
    start: str = "normalized"
    seed: int = 0
    strict: bool = False


def _conditions(member: Member, conditional: bool) -> Iterator[tuple[Hashable, int]]:
    """Yield the group and the size of each rule."""
    if isinstance(member, TreeGrammar):
        rows = ((head, tokens_of(member.right(n))) for n, head in enumerate(member.heads.tolist()))
    else:
        rows = (((r.state, r.pattern if conditional else label_of(r.left)), iter(r.pattern)) for r in member.rules)
    for condition, tokens in rows:
        yield condition, max(sum(isinstance(each, Token) and each.kind == OPEN for each in tokens), 1)


def _normalisation(members: Sequence[Member], settings: EmSettings) -> Normalisation:
    groups: dict[Hashable, int] = {}
    rows = [
        (groups.setdefault((place, condition), len(groups)), size)
        for place, member in enumerate(members)
        for condition, size in _conditions(member, settings.conditional)
    ]
    conditions, sizes = np.array(rows, np.int64).reshape(-1, 2).T
    return Normalisation(conditions, sizes, settings.size_aware)


def with_weights(member: Member, log_weights: Array) -> Member:
    """The rules that weigh nothing are dropped."""
    if isinstance(member, TreeGrammar):
        return replace(member, log_weights=log_weights).take(np.flatnonzero(log_weights > -np.inf))
    weighed = zip(member.rules, log_weights.tolist(), strict=True)
    return member.with_rules(replace(rule, log_weight=each) for rule, each in weighed if each > -np.inf)


def normalised(member: Member, conditional: bool) -> Member:
    return with_weights(
        member, _normalisation([member], EmSettings(conditional=conditional)).scaled(member.log_weights)
    )


def _parse_all(
    parser: ExampleParser, observed: Sequence[Observation], log_weights: Array, pool: Executor
) -> tuple[list[tuple[Array, Callable[[], ExampleForests]]], dict[int, str]]:
    """Return the counts and the forests of each batch, and by observation why it has no derivation."""
    batches, edges = [], 0
    faults = dict.fromkeys(range(len(observed)), "")

    def build(batch: tuple[list[int], Callable[[], ExampleForests]]) -> tuple[ExampleForests, Array]:
        return (forests := batch[1]()), forests.log_totals(log_weights)

    while tried := [(number, form) for number in faults if (form := next(observed[number].forms, None))]:
        listed = parser.batches([form for _, form in tried])
        for (own, rebuild), (forests, totals) in zip(listed, pool.map(build, listed), strict=True):
            numbers = [tried[each][0] for each in own]
            for number, total, fault in zip(numbers, totals.tolist(), forests.faults, strict=True):
                faults[number] = fault or faults[number]
                if total > -np.inf:
                    del faults[number]
            if np.isfinite(totals).any():
                edges += len(forests.forests.edges)
                counts = np.array([observed[number].times for number in numbers])
                batches.append((counts, (lambda kept=forests: kept) if edges < _KEPT_EDGES else rebuild))
    return batches, faults


def tell_of_faults(faults: dict[int, str], observed: Sequence[Observation], name: str, strict: bool) -> None:
    for number in list(faults)[:_TOLD]:
        message = f"{name}, line {observed[number].line}: {faults[number] or 'the grammar cannot derive this pair'}"
        if strict:
            raise RetrainError(message)
        logger.warning("%s; it is set aside", message)
    if len(faults) == len(observed):
        raise RetrainError(
            f"{name}: no usable pair ({len(faults):,} without a derivation); spell symbols as the grammar does"
        )


def train_chain(
    chain: Chain, observed: Sequence[Observation], settings: EmSettings, jobs: int, name: str
) -> tuple[list[Member], list[float]]:
    """Return the trained members, and the log likelihood before each update."""
    normalisation, parser = _normalisation(chain.members, settings), ExampleParser(chain, composes=True)
    first = parser.log_weights
    if settings.start == "random":
        first = np.where(
            first > -np.inf, np.log(np.random.default_rng(settings.seed).uniform(*_RANDOM_WEIGHTS, len(first))), first
        )
    start = RuleWeights(
        first if settings.start == "given" else normalisation.scaled(first), normalisation.uniform().log_c
    )
    ties = [np.zeros(len(each.log_weights), np.int64) if each.ties is None else each.ties for each in chain.members]
    if any(each.any() for each in ties):
        apart = np.concatenate([np.where(each > 0, each * len(ties) + place, 0) for place, each in enumerate(ties)])
        normalisation = TiedNormalisation(normalisation, apart, start.log_p)
    with ThreadPoolExecutor(jobs) as pool:
        batches, faults = _parse_all(parser, observed, start.log_p, pool)
        tell_of_faults(faults, observed, name, settings.strict)
        if not any(each.times for number, each in enumerate(observed) if number not in faults):
            raise RetrainError(f"{name}: every usable pair has the count 0")

        def e_step(_: int, log_weights: Array) -> Expectation:
            parts = pool.map(lambda batch: batch[1]().expect(log_weights, batch[0]), batches)
            return add_expectations(parts, len(first))

        parameters, trace = run_em(normalisation, start, e_step, settings.iterations, 0.0)
    logger.info(
        "%s", f"trained on {len(observed) - len(faults):,} of {len(observed):,} pairs; {len(faults):,} set aside"
    )
    weights = np.split(parameters.log_weights(normalisation.sizes), chain.first_rules[1:-1])
    return list(map(with_weights, chain.members, weights)), trace
