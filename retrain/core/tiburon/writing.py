"""Writing grammars and transducers so that Tiburon and `reading.py` read them back."""

from collections.abc import Iterator

import numpy as np

from retrain.base.arrays.ragged import owners
from retrain.core.grammar import TreeGrammar
from retrain.core.grammars.treebank import EMPTY_STRING
from retrain.core.tiburon.notation import Notation
from retrain.core.transducers.transducer import TransducerGrammar, TransducerRule
from retrain.core.trees import Hedge, Tree, format_tree, substituted, tokens_of

_USUAL = Notation()


def _line(left: str, right: Hedge, log_weight: float, tie: int, notation: Notation) -> str:
    written = format_tree(tokens_of(right), notation.spell) or EMPTY_STRING
    return f"{left} -> {written} # {notation.format_weight(log_weight)}{f' @ {tie}' if tie else ''}"


def format_rule(rule: TransducerRule, notation: Notation = _USUAL) -> str:
    left = f"{notation.spell(rule.state)}.{format_tree(rule.pattern, notation.spell)}"
    return _line(left, rule.right, rule.log_weight, rule.tie, notation)


def transducer_lines(transducer: TransducerGrammar, notation: Notation) -> Iterator[str]:
    """Tiburon has no header for a transducer, and tells its kind from the first rule. So one that shows it is first."""
    rules = list(transducer.rules)
    telling = (n for n, rule in enumerate(rules) if len(rule.right) > 1 or any(isinstance(t, Tree) for t in rule.right))
    if first := next(telling, 0):
        rules.insert(0, rules.pop(first))
    yield from [] if rules else [f"% TYPE {'XR' if transducer.writes_trees else 'XRS'}"]
    yield notation.spell(transducer.start)
    yield from (format_rule(rule, notation) for rule in rules)


def as_written(grammar: TreeGrammar) -> tuple[TreeGrammar, list[str]]:
    """Return it as a file can have it, and the names of its states.

    A reader takes a leaf for a state if and only if it has rules. So each state needs one, and a name that no word has.
    """
    grammar = grammar.expanded()
    while len(grammar.heads):
        has_rules = np.bincount(grammar.heads, minlength=len(grammar.states)) > 0
        is_kept = np.full(len(grammar.heads), has_rules[grammar.start])
        is_kept[owners(grammar.tails.start)[~has_rules[grammar.tails.values]]] = False
        if is_kept.all():
            break
        grammar = grammar.take(np.flatnonzero(is_kept))
    order = dict.fromkeys([grammar.start, *grammar.heads.tolist()])
    words, names = set(grammar.yields().symbols), [""] * len(grammar.states)
    for number, state in enumerate(order):
        name = grammar.states[state] if isinstance(grammar.states[state], str) else f"q{number}"
        while name in words:
            name += "'"
        words.add(name)
        names[state] = name
    return grammar, names


def format_production(grammar: TreeGrammar, names: list[str], production: int, notation: Notation) -> str:
    tails, tie = grammar.tails.at(production).tolist(), 0 if grammar.ties is None else grammar.ties[production]
    right = substituted(grammar.right(production), lambda tail: names[tails[tail]])
    head = notation.spell(names[grammar.heads[production]])
    return _line(head, right, float(grammar.log_weights[production]), tie, notation)


def grammar_lines(grammar: TreeGrammar, names: list[str], notation: Notation) -> Iterator[str]:
    yield f"% TYPE {'RTG' if grammar.writes_trees else 'CFG'}"
    yield notation.spell(names[grammar.start])
    yield from (format_production(grammar, names, production, notation) for production in range(len(grammar.heads)))
