"""Where an encoder's folder is. A model's file has only its last name, since a path may tell whose it is."""

import os
from contextlib import suppress
from pathlib import Path

from retrain.base.files.output import atomic, user_cache
from retrain.pretrained.files import CONFIG
from retrain.pretrained.reference import EncoderReference


def last_name(given: str) -> str:
    """A name on the Hub stays as it is."""
    return os.path.basename(os.path.abspath(given)) if os.path.isdir(given) or os.path.isabs(given) else given


def _note(reference: EncoderReference) -> Path:
    return user_cache() / "encoders" / "".join(filter(str.isalnum, reference.checksum))


def without_path(reference: EncoderReference) -> EncoderReference:
    """The path goes to this user's cache, if that can be written."""
    if reference.revision:
        return reference
    with suppress(OSError):
        _note(reference).parent.mkdir(parents=True, exist_ok=True)
        with atomic(_note(reference), durable=False) as file:
            file.write(os.fsencode(reference.name))
    return reference._replace(name=last_name(reference.name))


def with_path(reference: EncoderReference, beside: Path) -> EncoderReference:
    """Look where the folder was when a model was last saved with it, then in the model's folder and the current one."""
    if reference.revision or os.path.isabs(reference.name):
        return reference
    places = [beside / reference.name, Path(reference.name)]
    with suppress(OSError):
        places.insert(0, Path(os.fsdecode(_note(reference).read_bytes())))
    found = next((place for place in places if (place / CONFIG).is_file()), beside / reference.name)
    return reference._replace(name=os.path.abspath(found))
