"""Aligning pairs under a trained model. Nothing is learned, so each pair's result depends on it alone."""

from typing import NamedTuple

import numpy as np

from retrain.align.bootstrap import lay_out_hmm, posteriors
from retrain.align.lexicon import number_stems
from retrain.base.errors import RetrainError
from retrain.base.ragged import Array, Ragged
from retrain.base.tally import positions_in
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import Preparation
from retrain.corpus.shard import Shard
from retrain.corpus.tokens import is_word, symbol_of
from retrain.corpus.vocabulary import Vocabulary
from retrain.em import guided
from retrain.em.base_measure import base_measure
from retrain.em.decoding import Weighted
from retrain.em.model import TrainedModel
from retrain.forest.cky import build_forests
from retrain.grammar.index import index_rules


class Applied(NamedTuple):
    shard: Shard
    """In lower case, and binarised as the model's trees were."""
    weighted: Weighted
    tokens: Ragged
    """The rules of the forests' keys."""
    log_share: Array
    """By edge: the part of its weight that comes from the guide."""
    fallback: Matrices


class Applier:
    """A model's tables, laid out for a vocabulary that extends the model's."""

    def __init__(
        self,
        model: TrainedModel,
        vocabulary: Vocabulary,
        preparation: Preparation,
        given: bool,
        only: Shard | None = None,
    ) -> None:
        """`given` says whether the pairs come with links. With `only`, it serves that shard alone, sooner."""
        self._preparation, self._seed, self._rounds = preparation, model.settings.seed, model.rounds
        self._evidence = model.settings.share_of_evidence(given) if model.bootstrap else 1.0
        only = only and preparation.fold(only)
        stems = number_stems(vocabulary.symbols) if model.bootstrap else np.empty(0)
        self._hmms = []
        if model.bootstrap and self._evidence < 1:
            self._hmms.append(lay_out_hmm(*model.bootstrap, stems, None, only))
            if model.preordered:
                syntax, aligner = model.preordered
                self._hmms.append(lay_out_hmm(model.bootstrap.frequencies, aligner, stems, syntax, only))
        self._base = model.statistics and base_measure(*model.statistics[:3], len(vocabulary))
        if model.statistics:
            if not (given or model.bootstrap):
                raise RetrainError("this model has no bootstrap aligner of its own; give --links or --matrix")
            self._known = model.statistics.pairs.keys
            return
        rules, parameters, _, _ = model.grammar
        self._log_weights = parameters.log_weights(rules.sizes())
        if only:
            absent = np.ones(len(vocabulary), bool)
            absent[only.words.values] = absent[only.leaves.values] = False
            tokens = rules.tokens.values
            fitting = np.flatnonzero(
                rules.tokens.sums(is_word(tokens) & absent[np.where(is_word(tokens), symbol_of(tokens), 0)]) == 0
            )
            rules, self._log_weights = rules.take(fitting), self._log_weights[fitting]
        self._index = index_rules(rules)

    def apply(self, shard: Shard) -> Applied:
        shard, given = self._preparation.fold(shard), shard.alignments.mean()
        matrices = [posteriors(hmm, shard) for hmm in self._hmms] or [given]
        fallback = given if self._evidence else matrices[0]
        shard = self._preparation.binarize(shard)
        if self._base:
            guide = guided.make_guide(matrices[0], matrices[-1], given, self._evidence)
            sampled, anchors, tokens = guided.guided_forests(shard, guide, self._base, self._known, self._seed)
            weighted = Weighted(sampled.forests, anchors, guided.edge_weights(sampled, self._rounds))
            return Applied(shard, weighted, tokens, sampled.log_share, fallback)
        forests, anchors = build_forests(shard, self._index)
        rules = positions_in(self._index.rules.keys, forests.keys)
        weighted = Weighted(forests, anchors, forests.per_edge(self._log_weights[rules]))
        return Applied(shard, weighted, self._index.rules.tokens.take(rules), np.zeros(len(forests.edges)), fallback)
