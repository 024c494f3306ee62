"""Syntax-based re-alignment and rule extraction for machine translation.

The names in `__all__` are the public API, and everything else is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from retrain.base.errors import RetrainError
from retrain.base.version import __version__

if TYPE_CHECKING:
    from retrain.api.aligning import Model, Realignment, RuleStatistics, align_words, minimal_rules, realign
    from retrain.api.scoring import evaluate
    from retrain.api.transducers import Transducer
    from retrain.corpus.inputs import example_file
    from retrain.corpus.problems import Problem
    from retrain.study.evaluate import Scores
    from retrain.study.views import Alignment, Derivation, Rule, Step

__all__ = [
    "Alignment",
    "Derivation",
    "Model",
    "Problem",
    "Realignment",
    "RetrainError",
    "Rule",
    "RuleStatistics",
    "Scores",
    "Step",
    "Transducer",
    "__version__",
    "align_words",
    "evaluate",
    "example_file",
    "minimal_rules",
    "realign",
]

_MODULES = ("corpus.inputs", "corpus.problems", "study.views", "api.aligning", "api.scoring", "api.transducers")


def __getattr__(name: str) -> Any:
    if name in __all__:
        return next(
            getattr(module, name)
            for module in (import_module(f"retrain.{each}") for each in _MODULES)
            if hasattr(module, name)
        )
    raise AttributeError(f"module 'retrain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
