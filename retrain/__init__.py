"""Word alignment, and rule extraction for syntax-based machine translation.

The names in `__all__` are the public API, and everything else is private. They load on first use, so that
the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from retrain.base.errors import RetrainError
from retrain.base.version import __version__

if TYPE_CHECKING:
    from retrain.api.aligner import Aligner
    from retrain.api.alignment import align_corpus, minimal_rules, realign_corpus
    from retrain.api.arguments import corpus_of
    from retrain.api.checks import check, compare_links, evaluate, write_leaves
    from retrain.api.comparison import compare_parsers, compare_tables
    from retrain.api.correction import write_correction_page
    from retrain.api.decoder_input import prepare
    from retrain.api.extraction import ScoredRule, extract_rules, extract_table, write_table
    from retrain.api.forest_building import derivation_forests, held_out_likelihood, transducer_forests
    from retrain.api.forests import DerivationForests
    from retrain.api.full_run import run
    from retrain.api.generation import apply_grammar, write_grammar
    from retrain.api.grammars import Grammar
    from retrain.api.kernels import compile_kernels
    from retrain.api.links import align_spans, combine_nbest, pool_links, symmetrize
    from retrain.api.model import Model, RuleStatistics
    from retrain.api.packed_parses import pack_parses, parse_forests
    from retrain.api.projection import project
    from retrain.api.streams import align_stream
    from retrain.api.transducers import Cascade, Transducer, load_grammar
    from retrain.api.weighted_rules import WeightedRule
    from retrain.corpus.inputs import Corpus, LinkFile, example_file
    from retrain.corpus.problems import Problem, Summary
    from retrain.engine.session import Resources
    from retrain.extract.settings import Extraction
    from retrain.models.config import Parameters
    from retrain.models.parameters import ClassifierParameters, GuidedParameters, HmmParameters, MayKnightParameters
    from retrain.models.settings import Training
    from retrain.pipeline.outputs import Outputs
    from retrain.study.derivation import Derivation, Step
    from retrain.study.evaluate import Scores
    from retrain.study.pair_forest import PairForest
    from retrain.study.results import AlignedPair, Comparison
    from retrain.study.rule import Rule
    from retrain.tables.settings import Table


_HOMES = {
    "api.aligner": "Aligner",
    "api.alignment": "align_corpus minimal_rules realign_corpus",
    "api.generation": "apply_grammar write_grammar",
    "api.grammars": "Grammar",
    "api.checks": "check compare_links evaluate write_leaves",
    "api.comparison": "compare_parsers compare_tables",
    "api.kernels": "compile_kernels",
    "api.arguments": "corpus_of",
    "api.correction": "write_correction_page",
    "api.extraction": "ScoredRule extract_rules extract_table write_table",
    "api.packed_parses": "pack_parses parse_forests",
    "api.links": "align_spans combine_nbest pool_links symmetrize",
    "api.model": "Model RuleStatistics",
    "pipeline.outputs": "Outputs",
    "api.decoder_input": "prepare",
    "api.projection": "project",
    "api.full_run": "run",
    "api.streams": "align_stream",
    "api.transducers": "Cascade Transducer load_grammar",
    "api.weighted_rules": "WeightedRule",
    "corpus.inputs": "Corpus LinkFile example_file",
    "corpus.problems": "Problem Summary",
    "engine.session": "Resources",
    "extract.settings": "Extraction",
    "models.config": "Parameters",
    "models.parameters": "ClassifierParameters GuidedParameters HmmParameters MayKnightParameters",
    "models.settings": "Training",
    "study.evaluate": "Scores",
    "study.results": "AlignedPair Comparison",
    "study.derivation": "Derivation Step",
    "study.rule": "Rule",
    "study.pair_forest": "PairForest",
    "api.forests": "DerivationForests",
    "api.forest_building": "derivation_forests held_out_likelihood transducer_forests",
    "tables.settings": "Table",
}
__all__ = sorted(["RetrainError", "__version__", *" ".join(_HOMES.values()).split()])


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"retrain.{module}"), name)
    raise AttributeError(f"module 'retrain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
