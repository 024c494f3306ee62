"""What an encoder's config.json says, if it is of the BERT or XLM-R family."""

import json
from pathlib import Path
from typing import NamedTuple

from retrain.base.errors import RetrainError, excerpt
from retrain.pretrained.settings import best_layer

_ROBERTAS = ("xlm-roberta", "roberta", "camembert")
"""They are BERT, but number their positions from after the padding token."""
ACTIVATIONS = {"gelu": "Gelu", "gelu_new": "FastGelu", "gelu_pytorch_tanh": "FastGelu", "relu": "Relu"}
"""ONNX Runtime's operators, by their names in config.json."""
_SHORTEST = 8


class Architecture(NamedTuple):
    width: int
    heads: int
    layer: int
    """The one whose vectors are taken. Those above it are never run."""
    activation: str
    epsilon: float
    """Of the layer normalisation."""
    first_position: int
    length: int
    """The most pieces that it takes at once, with its special tokens."""


def read_architecture(path: Path, name: str) -> Architecture:
    """Only JSON is read. A model that asks for code of its own is refused."""
    try:
        config = json.loads(path.read_bytes())
        family, activation = config["model_type"], config.get("hidden_act", "gelu")
        unusual = {
            f"is of the family {excerpt(str(family))}": family not in ("bert", *_ROBERTAS),
            "needs code of its own": "AutoModel" in config.get("auto_map", {}),
            "is a decoder": config.get("is_decoder"),
            "has relative positions": config.get("position_embedding_type", "absolute") != "absolute",
            f"has the activation {excerpt(str(activation))}": activation not in ACTIVATIONS,
        }
        for cause in filter(unusual.get, unusual):
            raise RetrainError(f"{name}: this model {cause}; give an encoder like BERT or XLM-R, such as minilm")
        pieces, width, layers, heads, positions = (
            int(config[key])
            for key in (
                "vocab_size",
                "hidden_size",
                "num_hidden_layers",
                "num_attention_heads",
                "max_position_embeddings",
            )
        )
        first = int(config.get("pad_token_id", 1)) + 1 if family in _ROBERTAS else 0
        epsilon = float(config.get("layer_norm_eps", 1e-12))
        if min(width, layers, heads) < 1 or width % heads or not 0 <= first <= positions - _SHORTEST:
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError):
        raise RetrainError(f"{path}: this is no configuration of a transformer; copy or download it again") from None
    layer = best_layer((pieces, width, layers))
    return Architecture(width, heads, layer, ACTIVATIONS[activation], epsilon, first, positions - first)
