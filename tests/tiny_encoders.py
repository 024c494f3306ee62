"""Tiny encoders that tests write, and a plain transformer to check them against."""

import json
import math
from pathlib import Path

import numpy as np
from safetensors.numpy import save_file
from tokenizers import Tokenizer, models, normalizers, pre_tokenizers, processors

LETTERS = "abcdefghijklmnopqrstuvwxyz"
HEADS = 4


def _word_pieces(words):
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", *words, *LETTERS, *(f"##{letter}" for letter in LETTERS)]
    tokenizer = Tokenizer(models.WordPiece({piece: n for n, piece in enumerate(pieces)}, unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer(lowercase=False)
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    return tokenizer, pieces


def _sentence_pieces(words):
    pieces = ["<s>", "<pad>", "</s>", "<unk>", *(f"▁{word}" for word in words), *LETTERS, "▁"]
    tokenizer = Tokenizer(models.Unigram([(piece, -1.0) for piece in pieces], unk_id=3))
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence([pre_tokenizers.WhitespaceSplit(), pre_tokenizers.Metaspace()])
    tokenizer.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
    return tokenizer, pieces


def write_encoder(folder, translations=None, *, family="bert", strength=0.1, seed=0, width=64, **changes):
    """Write an encoder of three layers, and return its tensors.

    A word and its entry in `translations` are pieces with nearly the same embedding. The layers change a vector by
    as much as their `strength` says.
    """
    folder, random, translations = Path(folder), np.random.default_rng(seed), translations or {}
    folder.mkdir(parents=True, exist_ok=True)
    words = [*translations, *translations.values()]
    tokenizer, pieces = (_word_pieces if family == "bert" else _sentence_pieces)(words)
    tokenizer.add_special_tokens(pieces[:4])
    tokenizer.enable_truncation(5)
    tokenizer.save(str(folder / "tokenizer.json"))
    config = {"model_type": family, "vocab_size": len(pieces), "hidden_size": width, "num_hidden_layers": 3}
    config |= {"num_attention_heads": HEADS, "max_position_embeddings": 42, "layer_norm_eps": 1e-5, **changes}
    (folder / "config.json").write_text(json.dumps(config))
    embeddings = random.normal(size=(len(pieces), width))
    own, other = (slice(4 + n * len(translations), 4 + (n + 1) * len(translations)) for n in (0, 1))
    embeddings[other] = embeddings[own] + 0.3 * embeddings[other]
    tensors = {"embeddings.word_embeddings.weight": embeddings}
    for name, rows in (("position", 42), ("token_type", 2)):
        tensors[f"embeddings.{name}_embeddings.weight"] = 0.3 * random.normal(size=(rows, width))
    norms = ["embeddings"]
    for layer in (f"encoder.layer.{number}" for number in range(3)):
        shapes = {f"attention.self.{part}": (1, 1) for part in ("query", "key", "value")}
        shapes |= {"attention.output.dense": (1, 1), "intermediate.dense": (2, 1), "output.dense": (1, 2)}
        for name, (rows, columns) in shapes.items():
            scale = strength / math.sqrt(columns * width)
            tensors[f"{layer}.{name}.weight"] = scale * random.normal(size=(rows * width, columns * width))
            tensors[f"{layer}.{name}.bias"] = 0.3 * strength * random.normal(size=rows * width)
        norms += [f"{layer}.attention.output", f"{layer}.output"]
    for name in norms:
        tensors[f"{name}.LayerNorm.weight"] = 1 + 0.2 * random.normal(size=width)
        tensors[f"{name}.LayerNorm.bias"] = 0.2 * random.normal(size=width)
    tensors = {name: tensor.astype(np.float32) for name, tensor in tensors.items()}
    save_file(tensors, folder / "model.safetensors")
    return tensors


ACTIVATIONS = {
    "gelu": lambda x: x / 2 * (1 + np.vectorize(math.erf)(x / math.sqrt(2))),
    "gelu_new": lambda x: x / 2 * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))),
    "relu": lambda x: np.maximum(x, 0),
}


def transformer(tensors, pieces, layers, first_position=0, activation="gelu"):
    """BERT by the book, in double precision."""

    def linear(x, name):
        return x @ tensors[f"{name}.weight"].T + tensors[f"{name}.bias"]

    def normalised(x, name):
        x = (x - x.mean(1, keepdims=True)) / np.sqrt(x.var(1, keepdims=True) + 1e-5)
        return x * tensors[f"{name}.LayerNorm.weight"] + tensors[f"{name}.LayerNorm.bias"]

    x = tensors["embeddings.word_embeddings.weight"][pieces].astype(float)
    x += tensors["embeddings.position_embeddings.weight"][first_position:][: len(pieces)]
    x = normalised(x + tensors["embeddings.token_type_embeddings.weight"][0], "embeddings")
    for layer in (f"encoder.layer.{number}" for number in range(layers)):
        parts = (np.split(linear(x, f"{layer}.attention.self.{part}"), HEADS, 1) for part in ("query", "key", "value"))
        heads = []
        for query, key, value in zip(*parts, strict=True):
            odds = np.exp(query @ key.T / math.sqrt(query.shape[1]))
            heads.append(odds / odds.sum(1, keepdims=True) @ value)
        x = normalised(x + linear(np.hstack(heads), f"{layer}.attention.output.dense"), f"{layer}.attention.output")
        inner = ACTIVATIONS[activation](linear(x, f"{layer}.intermediate.dense"))
        x = normalised(x + linear(inner, f"{layer}.output.dense"), f"{layer}.output")
    return x
