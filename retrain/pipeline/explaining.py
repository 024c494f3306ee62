"""Explaining one pair of a corpus, and reporting on all of them."""

from typing import Any

from retrain.base.errors import RetrainError
from retrain.base.files import PathLike, write_lines
from retrain.corpus.inputs import Inputs
from retrain.corpus.matrix import Matrices
from retrain.corpus.preparation import prepare
from retrain.corpus.reader import CorpusReader
from retrain.corpus.text import name_of
from retrain.corpus.vocabulary import Vocabulary
from retrain.em.applying import Applier
from retrain.em.model import TrainedModel
from retrain.pipeline.realign import Realigned
from retrain.study.explain import Explanation


def explain_pair(model: TrainedModel, inputs: Inputs, line: int) -> Explanation:
    """Only this pair, counted from 1, is parsed."""
    vocabulary = Vocabulary(model.symbols)
    reader = CorpusReader(inputs, vocabulary)
    shard = next(reader.shards(range(line - 1, line)), None)
    if shard is None:
        raise RetrainError(f"{reader.sides.parsers[0].name}: the corpus has fewer than {line:,} pairs")
    if not shard.usable()[0]:
        raise RetrainError(str(next(problem for problem in reader.problems if problem.set_aside)))
    preparation = prepare(vocabulary, sorted(reader.labels), model.settings.binarize, [shard.words, shard.leaves])
    applied = Applier(model, vocabulary, preparation, bool(inputs.evidence), only=shard).apply(shard)
    return Explanation(model, applied, vocabulary.symbols)


def write_report(result: Realigned, gold: Matrices | None, path: PathLike) -> None:
    from retrain.study.report import Changes, render_report

    session, inputs = result.session, result.session.inputs
    model, folded = result.model(), session.vocabulary.table(str.lower)
    changes = Changes(session.vocabulary.symbols, folded, gold)
    word_pairs = map(changes.add, (task.shard() for task in session.tasks()), result.shards())
    sources: dict[str, list[Any]] = {
        "trees": [*inputs.trees, *inputs.kbest],
        "strings": [inputs.strings or inputs.bitext],
        "links": inputs.evidence,
    }
    files = {role: ", ".join(name_of(source) for source in each if source) for role, each in sources.items() if each}
    write_lines(path, [render_report(model, changes, word_pairs, session.vocabulary.symbols, session.problems, files)])


def check_gold_length(gold: Matrices | None, pairs: int) -> None:
    if gold and gold.rows > pairs:
        raise RetrainError(f"the corpus is short: it has {pairs} pairs but the gold has {gold.rows} lines")
