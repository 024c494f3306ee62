"""One derivation of a pair, as people and programs look at it."""

from dataclasses import InitVar, dataclass

from retrain.base.display import visible
from retrain.base.files.output import PathLike
from retrain.core.trees import Token
from retrain.data.cells import Link
from retrain.study import pictures
from retrain.study.rule import Rule


@dataclass(frozen=True)
class Step:
    """One use of a rule. Its weights are natural logs."""

    rule: Rule
    """The rule that is used. That of a transducer is its text."""
    depth: int
    """How many rules stand above it."""
    node: tuple[int, ...]
    """The position of the rule's root, by which an `nltk.Tree` is indexed."""
    span: tuple[int, int]
    """It derives the words `string[span[0]:span[1]]`."""
    links: frozenset[Link]
    """The links that it gives, over the whole pair."""
    log_weight: float
    """Its whole weight. That is `log_rule + log_size`, except under "guided"."""
    log_rule: float
    """The rule's probability, or the weight that you gave it."""
    log_size: float
    """Under "size", the factor for the rule's size. Otherwise 0."""
    log_guide: float
    """Under "guided", the share of sampled alignments that use the rule here. Otherwise 0."""


@dataclass(frozen=True)
class Derivation:
    """The rules that derive a pair, in pre-order. `str()` lists them with their log weights."""

    string: tuple[str, ...]
    """The tokens of the source."""
    steps: tuple[Step, ...]
    """Each use of a rule."""
    links: frozenset[Link]
    """The links that the rules give."""
    _tree: InitVar[tuple[Token, ...]]
    _roots: InitVar[frozenset[int]]

    def __post_init__(self, tree: tuple[Token, ...], roots: frozenset[int]) -> None:
        vars(self)["_drawn"] = tree, roots

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules of the steps."""
        return tuple(step.rule for step in self.steps)

    @property
    def log_weight(self) -> float:
        """The natural log of the weight of the whole derivation."""
        return sum(step.log_weight for step in self.steps)

    def __str__(self) -> str:
        return "\n".join(visible(f"{step.log_weight:z7.2f}  {'  ' * step.depth}{step.rule}") for step in self.steps)

    def __repr__(self) -> str:
        return f"<Derivation of {' '.join(self.string)!r}: {len(self.steps)} rules, log weight {self.log_weight:z.2f}>"

    def _picture(self) -> pictures.Picture:
        (tree, roots), caption = vars(self)["_drawn"], [(step.depth, step.rule) for step in self.steps]
        return pictures.draw_links(tree, self.string, self.links, self.links, roots, caption)

    def _repr_svg_(self) -> str:
        return self._picture().svg()

    def draw(self, output: PathLike) -> None:
        """Write the pair with a box at each rule's root, over the rules, as `AlignedPair.draw` writes a pair."""
        self._picture().save(output)
