"""Reading the model files of versions 1 to 3 as those of today. No other module knows how they differ."""

import hashlib
import json
from typing import Any

import numpy as np

from retrain.base.arrays.ragged import Array
from retrain.models.components.hmm.settings import HmmConstants
from retrain.models.guided.settings import GuidedConstants

_OF_HMMS = (
    "null=0.25 power=0.85 held_out=0.8 smallest_counted=0.01 frequent_words=100 stem_letters=4 stem_syllables=2 "
    "stem_ideographs=1 backoff=20 same_spelling=100 null_backoff=1 least_null=0.05 swap_backoff=5 swap_prior=0.3 "
    "widest=16 alike_spelling=0 least_likeness=0.3 other_stems=0 attachment=0 fragment=0 counter=0 growth=0"
)
_OF_FORESTS = (
    "thresholds=[0.35,0.45,0.55,0.65] samples=40 temper=0.15 cut_reward=0.35 strength=1000 cut=0.5 another_word=0.3 "
    "from_null=0.3 unlikely=1e-4 null_backoff=1 least_null=0.05"
)
_OF_MIX = "threshold=0.5 sharpness=1.25 smallest_cell=0.01 evidence=0.1 silence=1 preordered_share=0.55 view_weight=0"
"""The old name of each constant, in the order of today's fields, with the value that a file means if it has none."""
_RECORDS = {
    "bootstrap": "hmm.in_order",
    "preordered": "hmm.preordered",
    "habits": "hmm.attachments",
    "pairs": "hmm.pairs",
    "stems": "hmm.stems",
    "view": "views.view",
    "lessons": "classifier",
}
"""How the names of arrays began, and how they begin now."""


def _renamed(name: str) -> str:
    name = name.replace(".surface.", ".aligner.")
    return next((new + name.removeprefix(old) for old, new in _RECORDS.items() if name.startswith(old)), name)


def _values(described: str, stored: dict[str, Any]) -> list[Any]:
    return [stored.get(name, json.loads(default)) for name, default in (each.split("=") for each in described.split())]


def _first_digest(header: dict[str, Any], arrays: dict[str, Array]) -> str:
    counts = arrays["grammar.usage.expected" if "grammar" in header["parts"] else "bootstrap.surface.links.counts"]
    counts = np.append(counts, arrays["lessons.trees.value"]) if "lessons" in header["parts"] else counts
    described = {name: value for name, value in header.items() if name not in ("constants", "types")} | {"version": 1}
    return hashlib.sha256(json.dumps(described).encode() + counts.tobytes()).hexdigest()


def _columns(header: dict[str, Any], views: int, files: int) -> list[str]:
    """Return the names of the classifier's features, which older files know only by their places."""
    parts = header["parts"]
    names = ["hmm"] if "bootstrap" in parts and header["settings"]["model"] != "bootstrap" else []
    names += ["preordered hmm"] if "preordered" in parts else []
    names += ["views", *(f"view {number + 1}" for number in range(views))] if views else []
    names += ["links"] if files else []
    return names + [f"links {number + 1}" for number in range(min(files, 4) if files > 1 else 0)]


def upgraded(header: dict[str, Any], arrays: dict[str, Array]) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays as a file of version 4 has them."""
    parts, settings = header["parts"], header["settings"]
    old = header["constants"] if header["version"] > 1 else {"hmm": {}, "guided": {}}
    is_mixed = settings["model"] in ("guided", "text")
    of_mix = old["guided"] if is_mixed else {"sharpness": 1, "smallest_cell": 0, "evidence": int("grammar" in parts)}
    threshold, sharpness, smallest_cell, weight, silence, preordered_weight, view_weight = _values(_OF_MIX, of_mix)
    views = sum(name.startswith("view") for name in parts)
    # Only a weight that was given or estimated shows that training had links.
    files = (
        old["taught"]["files"] if "lessons" in parts else int(is_mixed and bool(settings["evidence"] or weight != 0.1))
    )
    constants: dict[str, Any] = {
        "mix": {"threshold": threshold, "sharpness": sharpness, "smallest_cell": smallest_cell},
        "sources": [*["hmm"] * ("bootstrap" in parts), *["views"] * bool(views), "links"],
        "hmm.preordered_weight": preordered_weight,
        "views.weight": view_weight,
        "links.weight": settings["evidence"] or weight,
        "links.silence": silence,
        "links.files": files,
    }
    for name in {"hmm", "views"} & old.keys():
        constants[f"{name}.constants"] = dict(zip(HmmConstants._fields, _values(_OF_HMMS, old[name]), strict=True))
    if settings["model"] == "guided":
        constants["guided"] = dict(zip(GuidedConstants._fields, _values(_OF_FORESTS, old["guided"]), strict=True))
    if "lessons" in parts:
        constants["classifier"] = old["taught"] | {"columns": _columns(header, views, files)}
    changes = {
        "parts": list(map(_renamed, parts)),
        "constants": constants,
        "first_digest": _first_digest(header, arrays),
    }
    return header | changes, {_renamed(name): array for name, array in arrays.items()}
