"""The fields of a record that have an item for each token."""

from typing import Any

from retrain.projection.json_records.offsets import Ruler
from retrain.projection.schemes import TAG, Scheme
from retrain.projection.texts import Stretch, Text


def misfit(tags: Any, scheme: Scheme, tokens: int) -> str | None:
    """Return what is wrong with a field of tags, if anything is."""
    if not isinstance(tags, list) or len(tags) != tokens:
        return f"needs a tag for each of the {tokens} tokens"
    is_named = isinstance(scheme.tags([], 1)[0], str)
    odd = [tag for tag in tags if not (isinstance(tag, str) and TAG.fullmatch(tag) if is_named else type(tag) is int)]
    return f"has {odd[0]!r:.40}, which is no tag of its scheme" if odd else None


def are_token_objects(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) and "start" in each for each in value)


def token_objects(
    originals: list[dict[str, Any]], listed: Text, ruler: Ruler, warnings: list[str]
) -> list[dict[str, Any]]:
    """Return the translation's tokens as Prodigy or spaCy lists them, with those of its fields that we can fill."""
    keys = dict.fromkeys(key for each in originals for key in each)
    objects = []
    for number, (token, begin, end) in enumerate(zip(*listed[1:], strict=True)):
        start, stop = ruler.offsets(Stretch(begin, end))
        known = {"text": token, "start": start, "end": stop, "id": number, "ws": listed.line[end : end + 1].isspace()}
        objects.append({key: known[key] for key in keys if key in known})
    if others := [key for key in keys if key not in ("text", "start", "end", "id", "ws")]:
        warnings.append(f"the tokens are listed anew, without their {', '.join(others)}")
    return objects
