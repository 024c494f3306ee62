"""spaCy and Stanza as parsers of one sentence a line. Nothing is ever downloaded."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple, TypeAlias

from retrain.base.errors import RetrainError

Rows: TypeAlias = Iterable[Sequence[object]]
"""A sentence's rows of CoNLL-U, each as its number, form, lemma, two tags, head and relation."""


class LoadedParser(NamedTuple):
    parse: Callable[[Sequence[str]], Iterable[Rows]]
    """Takes lines that have single blanks between their words."""
    version: str


def check_parser(name: str | None) -> None:
    if name is not None and not re.fullmatch("(spacy|stanza):.+", name):
        raise RetrainError(f"--parse {name}: expected spacy:MODEL or stanza:LANGUAGE, as in spacy:en_core_web_sm")


def _package(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise RetrainError(f"--parse needs {name}, which is not installed; run: pip install {name}") from None
    except Exception as error:
        raise _failure(f"{name} cannot be imported", error) from None


def _failure(what: str, error: Exception) -> RetrainError:
    """A parser's package raises whatever its components do."""
    return RetrainError(f"{what}: {' '.join(str(error).split())[:400] or type(error).__name__}")


def _spacy_rows(document: Any) -> Iterator[Sequence[object]]:
    for token in document:
        head = 0 if token.head.i == token.i else token.head.i + 1
        yield token.i + 1, token.text, token.lemma_, token.pos_, token.tag_, head, token.dep_


def _spacy(model: str, is_tokenised: bool) -> LoadedParser:
    spacy = _package("spacy")
    try:
        pipeline = spacy.load(model, exclude=["ner"])
    except OSError:
        raise RetrainError(f"spaCy has no model {model}; run: python -m spacy download {model}") from None
    except Exception as error:
        raise _failure(f"spaCy cannot load {model}", error) from None
    if not any("token.head" in pipeline.get_pipe_meta(name).assigns for name in pipeline.pipe_names):
        raise RetrainError(f"the spaCy model {model} has no dependency parser; name one that has")

    def one_sentence(line: str) -> Any:
        document = spacy.tokens.Doc(pipeline.vocab, words=line.split(" ")) if is_tokenised else pipeline.make_doc(line)
        for token in document:
            token.is_sent_start = token.i == 0
        return document

    version = f"{spacy.__version__} {pipeline.meta['version']}"
    return LoadedParser(lambda lines: map(_spacy_rows, pipeline.pipe(map(one_sentence, lines))), version)


def _stanza_rows(document: Any) -> Iterator[Sequence[object]]:
    before = 0
    for sentence in document.sentences:
        for token in sentence.tokens:
            if len(token.words) > 1:
                yield f"{before + token.words[0].id}-{before + token.words[-1].id}", token.text, "", "", "", "", ""
            for word in token.words:
                head = word.head and before + word.head
                yield before + word.id, word.text, word.lemma, word.upos, word.xpos, head, word.deprel
        before += len(sentence.words)


def _stanza(language: str, is_tokenised: bool) -> LoadedParser:
    stanza = _package("stanza")
    settings = {"tokenize_no_ssplit": True, "tokenize_pretokenized": is_tokenised, "download_method": None}
    try:
        pipeline = stanza.Pipeline(language, processors="tokenize,pos,lemma,depparse", verbose=False, **settings)
    except (OSError, ValueError):
        remedy = f"""run: python -c "import stanza; stanza.download('{language}')\""""
        raise RetrainError(f"Stanza has no models for {language}; {remedy}") from None
    except Exception as error:
        raise _failure(f"Stanza cannot load its models for {language}", error) from None
    return LoadedParser(lambda lines: map(_stanza_rows, pipeline.bulk_process(list(lines))), stanza.__version__)


def load_parser(name: str, is_tokenised: bool) -> LoadedParser:
    package, _, model = name.partition(":")
    return {"spacy": _spacy, "stanza": _stanza}[package](model, is_tokenised)


def located(name: str) -> str:
    """Return a parser's name with an absolute path if it names a folder, since a worker may run in another."""
    package, _, model = name.partition(":")
    return f"{package}:{os.path.abspath(model)}" if package == "spacy" and os.path.isdir(model) else name
