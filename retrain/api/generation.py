"""The jobs of grammars and transducers on files: listing outputs, and writing a grammar."""

import logging
import operator
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from functools import reduce
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from retrain.api.example_files import open_examples, read_outputs, read_trees
from retrain.api.grammars import Grammar, first_with_derivations
from retrain.api.transducers import Cascade, Transducer
from retrain.api.tree_forms import Tokens
from retrain.base.checks import check_choice, check_count
from retrain.base.errors import RetrainError
from retrain.base.files.lines import name_of
from retrain.base.files.output import PathLike, check_outputs, write_lines
from retrain.base.semirings import FORMS
from retrain.core.cycles import DivergenceError
from retrain.core.grammars.treebank import EMPTY_STRING
from retrain.core.trees import format_tree
from retrain.engine.processes import available_cores

if TYPE_CHECKING:
    from retrain.api.model import Model

logger = logging.getLogger(__name__)

Rules: TypeAlias = "Grammar | Transducer | Cascade | Model"
_AT_ONCE = 64


class _Query(NamedTuple):
    """The forms of a tree, of an output, of both or of neither."""

    name: str
    trees: Iterable[Tokens] | None = None
    outputs: Iterable[Tokens] | None = None
    is_faulty: bool = False

    def answer(self, cascade: Cascade) -> Grammar:
        if self.outputs is None:
            return cascade._forward([None] if self.trees is None else self.trees)
        if self.trees is None:
            return cascade._backward(self.outputs)
        outputs = list(self.outputs)
        found = (cascade._chain.between(tree, output) for tree in self.trees for output in outputs)
        return Grammar(first_with_derivations(found), cascade._notation)


def _queries(cascade: Cascade, trees: PathLike | None, outputs: PathLike | None, encoding: str) -> Iterator[_Query]:
    spelling, sides = cascade._spelling, {}
    if trees is not None:
        sides["trees"] = read_trees(open_examples(trees, encoding), spelling.trees)
    if outputs is not None:
        sides["outputs"] = read_outputs(open_examples(outputs, encoding), spelling)
        if trees is None:
            cascade._chain.prepare_backward()
    if not sides:
        yield _Query("the grammar")
    for items in zip_longest(*sides.values()):
        if None in items:
            raise RetrainError(f"{trees} and {outputs} differ in length; give one output for each tree")
        forms = {side: each for side, (_, each) in zip(sides, items, strict=True)}
        yield _Query(
            f"{name_of(trees or outputs or '')}, line {items[0][0]}", **forms, is_faulty=None in forms.values()
        )


def _as_cascade(grammar: "Rules | Sequence[Rules]") -> Cascade:
    return grammar if isinstance(grammar, Cascade) else Cascade(grammar if isinstance(grammar, Sequence) else [grammar])


def apply_grammar(
    grammar: "Rules | Sequence[Rules]",
    trees: PathLike | None = None,
    output: PathLike = "-",
    *,
    outputs: PathLike | None = None,
    k: int = 1,
    distinct: bool = False,
    yields: bool = False,
    sample: int | None = None,
    seed: int = 0,
    encoding: str = "utf-8",
    force: bool = False,
    jobs: int | None = None,
) -> None:
    """Write the best outputs of each tree, or the best trees of each output, as `retrain apply` does.

    Args:
        grammar: A grammar, a transducer, a "plain" or "size" model, or several of them as a cascade.
        trees: A file of trees, to apply it forward. A cascade that starts with a grammar needs none.
        outputs: A file of its outputs, to apply it backward. With `trees` too, each pair's derivations are listed.
        k: How many results each line gets.
        distinct: List each result once, with the sum of its derivations.
        yields: List the leaves of trees.
        sample: Draw so many derivations, in the place of the best ones.
        force: Whether to list distinct results though a better one may have been missed.
    """
    for name, value in (("k", k), ("sample", sample), ("jobs", jobs)):
        check_count(name, value)
    if sample and (distinct or k > 1):
        raise RetrainError("--sample draws derivations, and -k and --distinct rank them; give one or the other")
    check_outputs([output], [trees, outputs])
    notation = (cascade := _as_cascade(grammar))._notation
    if not cascade._chain.has_source:
        logger.info("outputs are ranked by the rules alone; for a language model, see the manual's page on transducers")

    def answer(number: int, query: _Query) -> list[str]:
        try:
            result = query.answer(cascade).yields() if yields else query.answer(cascade)
            found = (
                result._samples(sample, f"{seed} {number}" if number else seed)
                if sample
                else result._best(k, distinct, force)
            )
        except RetrainError as error:
            raise RetrainError(f"{query.name}: {error}") from None
        spell = notation.spell if result.has_trees else notation.shown
        return [
            f"{format_tree(each, spell) or EMPTY_STRING} ||| {notation.format_weight(log, 6)}" for log, each in found
        ]

    def lines() -> Iterator[str]:
        queries = enumerate(_queries(cascade, trees, outputs, encoding))
        with ThreadPoolExecutor(jobs or available_cores()) as pool:
            while batch := list(islice(queries, _AT_ONCE)):
                answers = pool.map(lambda each: [] if each[1].is_faulty else answer(*each), batch)
                for (number, query), found in zip(batch, answers, strict=True):
                    if not found:
                        logger.warning("%s: the rules give it no output", query.name)
                    nothing = f" ||| {notation.format_weight(-float('inf'))}"
                    yield from (f"{number} ||| {each}" for each in found or [nothing])

    write_lines(output, lines())


def _combined(cascade: Cascade, trees: PathLike | None, outputs: PathLike | None, encoding: str) -> Any:
    members = cascade.members
    if trees is not None or outputs is not None or cascade._chain.has_source:
        queries = list(islice(_queries(cascade, trees, outputs, encoding), 2))
        if len(queries) != 1 or queries[0].is_faulty:
            raise RetrainError(
                f"{name_of(trees or outputs or '')}: a grammar is written for one tree or output; give one"
            )
        return members[0] if len(members) == 1 and not (trees or outputs) else queries[0].answer(cascade)
    last = members[-1]
    return (
        Cascade(members[:-1]).backward(last)
        if isinstance(last, Grammar)
        else reduce(operator.matmul, map(_as_transducer, members))
    )


def _as_transducer(rules: Grammar | Transducer) -> Transducer:
    return rules if isinstance(rules, Transducer) else Transducer.identity(rules)


def _converted(rules: Any, form: str) -> Any:
    if form == "xr" and isinstance(rules, Transducer) and not rules._grammar.writes_trees:
        raise RetrainError("this transducer writes strings, which have no trees; leave out --as xr")
    if form == "xr":
        return _as_transducer(rules)
    if form == "xrs":
        return _as_transducer(rules).yields()
    grammar = rules.domain() if isinstance(rules, Transducer) else rules
    return grammar.yields() if form == "cfg" else grammar.trees() if form == "rtg" else grammar.normal_form()


def _statistics(rules: Any) -> Iterator[str]:
    for name, count in rules.statistics().items():
        is_long = sys.maxsize < count < float("inf")
        yield f"{name}\t{f'{Decimal(count):.6e}' if is_long else str(count).replace('inf', 'infinite')}"
    if isinstance(rules, Grammar):
        try:
            yield f"total\t{rules._notation.format_weight(rules._grammar.log_total(rules._notation.best_only), 6)}"
        except DivergenceError:
            yield "total\tdiverges"


def write_grammar(
    grammar: "Rules | Sequence[Rules]",
    output: PathLike = "-",
    *,
    trees: PathLike | None = None,
    outputs: PathLike | None = None,
    form: str | None = None,
    normalize: bool = False,
    prune: float | None = None,
    determinize: bool = False,
    budget: int | None = None,
    statistics: bool = False,
    encoding: str = "utf-8",
) -> None:
    """Combine grammars and transducers into one, change that in the order of the arguments, and write it.

    Args:
        grammar: Grammars are intersected, and transducers composed. A grammar before transducers is applied forward,
            and one after them backward.
        trees: A file of one tree, to which they are applied forward.
        outputs: A file of one output, to which they are applied backward.
        form: Turn the result into an "rtg", a "cfg", an "xr" or "xrs" transducer, or its "normal" form.
        normalize: Scale the probabilities of each state's rules to sum to 1.
        prune: The margin of `Grammar.prune`.
        determinize: Give each tree one derivation.
        budget: The most rules that determinising may make.
        statistics: Write its counts and its total weight, and not its rules.
    """
    check_choice("form", form, FORMS)
    check_outputs([output], [trees, outputs])
    result = _combined(_as_cascade(grammar), trees, outputs, encoding)
    result = _converted(result, form) if form else result
    if isinstance(result, Transducer) and (determinize or prune is not None):
        raise RetrainError("only a grammar can be pruned or determinised; apply the transducer to a tree or a grammar")
    result = result.normalize() if normalize else result
    result = result if prune is None else result.prune(prune)
    result = result.determinize(budget) if determinize or budget else result
    if not len(result._grammar.log_weights):
        logger.warning("the result has no rules, since nothing is derived by all that was given")
    write_lines(output, _statistics(result) if statistics else result._lines())
