"""The fields of a record that have an item for each token."""

from collections.abc import Mapping, Sequence
from typing import Any

from retrain.links.projection.json_records.files import token_field
from retrain.links.projection.json_records.offsets import Ruler
from retrain.links.projection.schemes import TAG, Scheme, named_scheme, numbered_scheme, project_tags
from retrain.links.projection.spans import Projector
from retrain.links.projection.texts import Stretch, Text

_NUMBERED_SPANS = ("tags", "labels", "chunk_tags")
"""Beside any name with "ner" in it. Other lists of numbers, such as parts of speech, mark no spans."""


def tag_schemes(records: Sequence[Any]) -> dict[str, Scheme]:
    """Return the scheme of each field in which these first records mark spans by a tag for each token."""
    fields: dict[str, list[list[Any]]] = {}
    for record in records:
        for key, value in record.items() if (tokens := token_field(record)) else ():
            if isinstance(value, list) and key != tokens:
                fields.setdefault(key, []).append(value)
    schemes: dict[str, Scheme] = {}
    for key, lists in fields.items():
        if not (tags := [tag for own in lists for tag in own]):
            continue
        if all(isinstance(tag, str) and TAG.fullmatch(tag) for tag in tags):
            schemes[key] = named_scheme(lists)
        elif all(type(tag) is int for tag in tags) and (key in _NUMBERED_SPANS or "ner" in key.lower().split("_")):
            schemes[key] = numbered_scheme(lists)
    return schemes


def misfit(tags: Any, scheme: Scheme, tokens: int) -> str | None:
    """Return what is wrong with a field of tags, if anything is."""
    if not isinstance(tags, list) or len(tags) != tokens:
        return f"needs a tag for each of the {tokens} tokens"
    is_named = isinstance(scheme.tags([], 1)[0], str)
    odd = [tag for tag in tags if not (isinstance(tag, str) and TAG.fullmatch(tag) if is_named else type(tag) is int)]
    return f"has {odd[0]!r:.40}, which is no tag of its scheme" if odd else None


def project_token_fields(
    fields: Mapping[str, Any],
    tokens: str,
    schemes: Mapping[str, Scheme],
    projector: Projector,
    listed: Text,
    confidences: list[float],
    warnings: list[str],
) -> dict[str, Any]:
    """Return the translation's tokens and tags, and add to the `confidences`. Any other field is left out."""
    new: dict[str, Any] = {tokens: listed.tokens}
    for key, value in fields.items():
        if key in schemes:
            new[key], own = project_tags(value, schemes[key], projector)
            confidences += own
        elif key != tokens and (listed.tokens == projector.own.tokens or not value):
            new[key] = value
        elif key != tokens:
            warnings.append(f"{key} describes each token of the original, and is left out")
    return new


def own_tokens(originals: Any, text: Text) -> Text | None:
    """Return the text with the tokens that a record lists, which still hold if the translation is the same text."""
    if not isinstance(originals, list) or not all(isinstance(each, dict) for each in originals):
        return None
    begins, ends = ([each.get(key) for each in originals] for key in ("start", "end"))
    return (
        Text(text.line, [""] * len(begins), begins, ends) if all(type(each) is int for each in begins + ends) else None
    )


def token_objects(originals: Any, listed: Text, ruler: Ruler, warnings: list[str]) -> list[dict[str, Any]]:
    """Return the translation's tokens as Prodigy or spaCy lists them, with those of its fields that we can fill."""
    keys = (
        dict.fromkeys(key for each in originals if isinstance(each, dict) for key in each)
        if isinstance(originals, list)
        else {}
    )
    objects = []
    for number, (token, begin, end) in enumerate(zip(*listed[1:], strict=True)):
        start, stop = ruler.offsets(Stretch(begin, end))
        known = {"text": token, "start": start, "end": stop, "id": number, "ws": listed.line[end : end + 1].isspace()}
        objects.append({key: known[key] for key in keys or known if key in known})
    if others := [key for key in keys if key not in ("text", "start", "end", "id", "ws")]:
        warnings.append(f"the tokens are listed anew, without their {', '.join(others)}")
    return objects
