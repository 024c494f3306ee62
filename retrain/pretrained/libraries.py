"""The libraries of the extra `encoder`, which load on first use."""

import os
from importlib import import_module
from typing import Any

from retrain.base.errors import RetrainError

ENCODER_LIBRARIES = ("onnxruntime", "onnx", "safetensors", "tokenizers", "huggingface_hub")
_NO_TELEMETRY = "ORT_DISABLE_TELEMETRY"


def library(name: str, option: str = "--encoder") -> Any:
    try:
        return import_module(name)
    except ImportError:
        remedy = "in the checkout, run: pip install '.[encoder]'"
        raise RetrainError(f"{option} needs {name}, which is not installed; {remedy}") from None


def load_libraries() -> None:
    """Import them all, so that none turns out to be missing after a download."""
    # ONNX Runtime would report its use to its makers. It reads this variable as it loads, and other code never sees it.
    is_ours = _NO_TELEMETRY not in os.environ
    os.environ.setdefault(_NO_TELEMETRY, "1")
    try:
        for name in ENCODER_LIBRARIES:
            library(name)
    finally:
        if is_ours:
            del os.environ[_NO_TELEMETRY]
