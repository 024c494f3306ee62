"""The pairs on which an encoder is adapted. Their vectors stay in the work folder, so that none is encoded twice."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.base.files.records import stored
from retrain.data.shard import Shard
from retrain.data.vocabulary import spelled
from retrain.engine.idle_threads import on_idle_threads
from retrain.engine.session import Task
from retrain.models.components.encoder.adaptation import PairExample
from retrain.models.components.interface import Fitting, Pairs, pairs_of, sampled_pairs
from retrain.pretrained.reference import EncoderReference, open_encoder


@stored("pairs vectors")
class SampleVectors(NamedTuple):
    pairs: Array
    """Their ascending numbers within the shard."""
    vectors: Array
    """For each of them in turn: a row for each word of the source, and then for each of the target."""

    def by_pair(self, shard: Shard) -> Mapping[int, Sequence[Array]]:
        lengths = np.stack([side.lengths()[self.pairs] for side in (shard.source, shard.target)], 1)
        parts = np.split(self.vectors, lengths.cumsum())
        return {pair: parts[2 * number : 2 * number + 2] for number, pair in enumerate(self.pairs.tolist())}


def _encode(shared: tuple[EncoderReference, Sequence[str], list[int]], task: Task) -> SampleVectors:
    reference, symbols, among = shared
    if task.index not in among:
        return SampleVectors(np.empty(0, np.int64), np.empty(0, np.float16))
    shard = task.shard()
    pairs = sampled_pairs(shard, len(among))
    sides = (spelled(side.take(pairs), symbols) for side in (shard.source, shard.target))
    sentences = [words for pair in zip(*sides, strict=True) for words in pair]
    encoder = open_encoder(reference, may_download=True)
    return SampleVectors(pairs, np.concatenate(on_idle_threads(encoder.word_vectors, sentences)))


def _telling_cells(pairs: Pairs, pair: int) -> Array:
    words, leaves = pairs.folded.source.at(pair), pairs.folded.target.at(pair)
    source, target = (
        [any(map(str.isalpha, pairs.symbols[word])) for word in side.tolist()] for side in (words, leaves)
    )
    return np.outer(source, target) & (words[:, None] != leaves)


def _examples(task: Task, step: str, pairs: Pairs) -> Iterator[PairExample]:
    prior = pairs.mixed()
    for pair, vectors in task.load(step, SampleVectors).by_pair(pairs.shard).items():
        yield PairExample(vectors, prior.dense(pair, *map(len, vectors)), _telling_cells(pairs, pair))


def step_of(reference: EncoderReference) -> str:
    """Return the step that holds an encoder's vectors. Other weights have another."""
    return f"encoder word vectors {reference.checksum[:16]} {reference.layer}"


def encode_sample(job: Fitting, reference: EncoderReference) -> list[PairExample]:
    session = job.session
    among, step = session.sample(0), step_of(reference)
    session.keep(step, _encode, (reference, session.vocabulary.symbols, among), title="adapting the encoder")
    tasks = (Task(session.workspace, index) for index in among)
    return [each for task in tasks for each in _examples(task, step, pairs_of(task, job.context(), job.mixed))]
