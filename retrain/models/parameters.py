"""The parameters of each model that users may set, with their ranges and meanings. Nothing slow is imported here."""

from collections.abc import Mapping
from dataclasses import Field, asdict, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from retrain.base.errors import RetrainError

T = TypeVar("T")

AUTO = "auto"
"""In a file, the value of a parameter that retrain chooses from the corpus. In Python it is None."""


def _number(default: float | None, least: float, most: float, meaning: str) -> Any:
    """Declare a parameter with an inclusive range. It is a whole number if its bounds are."""
    return field(default=default, metadata={"range": (least, most), "meaning": meaning})


def _choice(default: str | None, choices: tuple[str, ...], meaning: str) -> Any:
    return field(default=default, metadata={"choices": choices, "meaning": meaning})


def allowed_values(parameter: Field[Any]) -> str:
    """Describe the values that a parameter takes."""
    if "choices" in parameter.metadata:
        return " or ".join(f'"{choice}"' for choice in parameter.metadata["choices"])
    least, most = parameter.metadata["range"]
    return f"a {'whole ' if isinstance(least, int) else ''}number from {least:g} to {most:,.10g}"


def _checked(parameter: Field[Any], value: Any) -> Any:
    """Return the value in the parameter's own type, since compiled code tells 1 from 1.0."""
    if value is None and parameter.default is None:
        return None
    if "choices" in parameter.metadata:
        if value in parameter.metadata["choices"]:
            return value
    else:
        least, most = parameter.metadata["range"]
        kind: Any = Integral if isinstance(least, int) else Real
        if isinstance(value, kind) and not isinstance(value, bool) and least <= value <= most:
            return type(least)(value)
    raise RetrainError(f"{parameter.name} must be {allowed_values(parameter)}, not {value!r}")


def within_ranges(values: Mapping[str, float], record: Any, others: Mapping[str, tuple[float, float]]) -> bool:
    """Return whether each value is in the range of the record's parameter of that name, or else in that of `others`."""
    ranges: dict[str, Any] = {
        **others,
        **{parameter.name: parameter.metadata.get("range") for parameter in fields(record)},
    }
    return all(ranges[name][0] <= value <= ranges[name][1] for name, value in values.items())


def with_parameters(constants: T, parameters: Any) -> T:
    """Return a named tuple of constants with the values of the parameters that have the same names."""
    record: Any = constants
    return record._replace(**{name: value for name, value in asdict(parameters).items() if name in record._fields})


@dataclass(frozen=True, kw_only=True)
class _Checked:
    def __post_init__(self) -> None:
        for parameter in fields(self):
            object.__setattr__(self, parameter.name, _checked(parameter, getattr(self, parameter.name)))


@dataclass(frozen=True, kw_only=True)
class HmmParameters(_Checked):
    """The HMM aligner, which is all of `align` and the first stage of `realign`."""

    model1_passes: int = _number(2, 1, 50, "Passes of IBM Model 1 before the HMMs.")
    hmm_passes: int = _number(4, 1, 50, "Passes of the HMMs. Many passes overfit a small corpus.")
    preordered_passes: int | None = _number(
        None, 1, 50, "Passes of realign's second pair of HMMs: 3 under the thorough schedule, and 2 under the quick."
    )
    schedule: str | None = _choice(
        None,
        ("full", "thorough", "quick"),
        "How much of a corpus of over 8,000 pairs each pass reads. Under full, every pass reads it all. Under "
        "thorough, Model 1 and the first HMM pass read a sample. Under quick, only the last pass reads it all. "
        "The default is thorough if over 4% of the tokens are of rare words, and otherwise quick.",
    )
    null_probability: float = _number(0.2, 0.001, 0.9, "The probability that a word is emitted by NULL.")
    agreement_exponent: float = _number(
        0.85, 0.5, 2.0, "A link counts as the product of its posteriors in the two directions, raised to this power."
    )
    leave_one_out: float | None = _number(
        None,
        0.0,
        1.0,
        "The fraction of a pair's own counts that is removed before its final posteriors are computed. "
        "The default falls from 0.9 for a small corpus to 0.7 for a large one.",
    )
    backoff: float | None = _number(
        None,
        0.01,
        1e4,
        "The pseudo-count with which a word's translations back off to those of its stem, and a stem's to spelling. "
        "The default rises from 10 for a small corpus to 30 for a large one.",
    )
    stem_letters: int | None = _number(
        None, 1, 20, "The letters in a stem, for alphabets. The default is 3 for a small corpus and 4 for a large one."
    )
    extra_stem_letters: int = _number(
        2, 0, 20, "The second pair of HMMs has stems that are so much longer, so that it makes other mistakes."
    )
    identical_bonus: float = _number(100.0, 1.0, 1e4, "How much likelier a link is a priori between equal words.")
    similar_bonus: float = _number(
        200.0, 0.0, 1e4, "The largest such factor for words with a similar spelling. 0 turns the comparison off."
    )
    similarity_threshold: float = _number(
        0.3, 0.01, 0.99, "Words get part of that bonus if Dice's coefficient of their letter bigrams is above this."
    )
    frequent_words: int = _number(100, 1, 180, "So many frequent words of each side have their own jump weights.")
    swap_prior: float = _number(0.3, 0.01, 0.99, "In preordering, the prior probability that two siblings swap.")
    swap_backoff: float = _number(5.0, 0.01, 1e4, "The pseudo-count of that prior.")
    attachment_weight: float = _number(
        1.8, 0.0, 10.0, "How strongly an unaligned function word takes the partner of the next word. 0 turns it off."
    )
    growth_weight: float = _number(
        1.0, 0.0, 10.0, "How strongly a doubtful link grows beside a sure link to the same word. 0 turns it off."
    )
    suffix_weight: float = _number(
        3.0, 0.0, 10.0, "How strongly an unaligned Japanese suffix takes the partner of the word before it."
    )
    counter_weight: float = _number(
        0.7, 0.0, 1.0, "The fraction of its links that a Japanese counter word gives up to those of its number."
    )


OF_THE_MIX = ("preordered_weight", "sharpness")
"""Those of `GuidedParameters` that need no trees."""


@dataclass(frozen=True, kw_only=True)
class GuidedParameters(_Checked):
    """The default model of `realign`. On plain text, only `preordered_weight` and `sharpness` apply."""

    iterations: int = _number(2, 0, 100, "Iterations of EM. --iterations overrides it.")
    training_share: float = _number(
        0.125, 0.001, 1.0, "The fraction of the corpus that EM trains on. It always takes at least 8,000 pairs."
    )
    preordered_weight: float = _number(
        0.55, 0.0, 1.0, "The weight of the second pair of HMMs in the mix of posteriors. The first has the rest."
    )
    sharpness: float = _number(1.25, 0.1, 10.0, "The odds of each mixed posterior are raised to this power.")
    samples: int = _number(40, 1, 58, "How many alignments are sampled to build each pair's forest.")
    scaling_exponent: float = _number(
        0.15, 0.0, 5.0, "An edge's rule probability is raised to this power. 0 ignores the rule probabilities."
    )
    rule_bonus: float = _number(
        0.6, 0.0, 10.0, "Each rule of a derivation adds this to its log weight, which favours small rules."
    )
    concentration: float = _number(
        1000.0, 0.001, 1e8, "The pseudo-count with which rule probabilities back off to the base measure."
    )
    variable_probability: float = _number(
        0.5, 0.001, 0.999, "In the base measure, the probability that a node is a variable and is not expanded."
    )
    word_probability: float = _number(
        0.3, 0.001, 0.999, "In the base measure, the probability that a rule's string has one more word."
    )
    insertion_probability: float = _number(
        0.3, 0.001, 0.999, "In the base measure, the probability that such a word translates none of the rule's leaves."
    )


@dataclass(frozen=True, kw_only=True)
class MayKnightParameters(_Checked):
    """The models `plain` and `size` of May & Knight (2007)."""

    max_iterations: int = _number(10, 0, 1000, "The most iterations of EM. --iterations overrides it.")
    tolerance: float = _number(
        1e-4,
        0.0,
        1.0,
        "EM stops once the log likelihood gains less than this fraction of itself. --tolerance overrides it, and "
        "--iterations turns it off.",
    )


@dataclass(frozen=True, kw_only=True)
class ClassifierParameters(_Checked):
    """The supervised link classifier of `--train-gold`, which is a set of gradient-boosted trees."""

    trees: int = _number(200, 1, 5000, "The number of boosted trees.")
    leaves: int = _number(32, 2, 256, "The most leaves of each tree.")
    learning_rate: float = _number(0.06, 0.001, 1.0, "The factor on each tree's scores.")
    min_leaf_examples: int = _number(5, 1, 10_000, "The fewest training cells in a leaf.")
