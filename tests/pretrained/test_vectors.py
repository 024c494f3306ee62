"""An encoder's vectors, against a plain transformer."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save_file

from retrain.pretrained.network import quantised
from retrain.pretrained.reference import open_encoder, refer_to
from retrain.pretrained.vectors import windows
from tiny_encoders import transformer, write_encoder

WORDS = {"chat": "cat", "noir": "black"}


def opened(folder="model"):
    return open_encoder(refer_to(folder), may_download=False)


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("family", "activation", "ends", "first_position"),
    [("bert", "gelu", (2, 3), 0), ("xlm-roberta", "gelu_new", (0, 2), 2), ("bert", "relu", (2, 3), 0)],
)
def test_the_vectors_are_those_of_a_plain_transformer_at_two_thirds_of_its_depth(
    family, activation, ends, first_position
):
    tensors = write_encoder("model", WORDS, family=family, strength=1.0, hidden_act=activation)
    pieces = np.random.default_rng(0).integers(4, 30, 20).tolist()
    found, read = opened().piece_vectors(pieces), [ends[0], *pieces, ends[1]]
    assert error(found, transformer(tensors, read, 2, first_position, activation)[1:-1]) < 0.04
    # The rounding to 8 bits is small beside what a slip would change.
    assert error(found, transformer(tensors, read, 2, 2 - first_position, activation)[1:-1]) > 0.2
    assert error(found, transformer(tensors, read, 1, first_position, activation)[1:-1]) > 0.2


def test_a_word_is_the_mean_of_its_pieces_and_one_without_known_pieces_is_zeros():
    tensors = write_encoder("model", WORDS, strength=1.0)
    found = opened().word_vectors(["chat", "\u200b", "ab", "猫", "noir"])
    # chat, a, ##b, [UNK] and noir, between [CLS] and [SEP].
    expected = transformer(tensors, [2, 4, 8, 35, 1, 5, 3], 2)
    assert error(found[[0, 2, 4]], [expected[1], expected[2:4].mean(0), expected[5]]) < 0.04
    assert not found[[1, 3]].any()


def test_a_blank_with_an_unknown_piece_is_unknown_and_a_special_token_is_text():
    write_encoder("model", WORDS, family="xlm-roberta")
    assert opened().word_vectors(["猫", "chat"]).any(1).tolist() == [False, True]
    assert not opened().word_vectors(["\u00a0"]).any()
    write_encoder("bert", WORDS)
    assert 3 not in opened("bert").cutter.cut("[SEP]")[0]


@given(st.integers(0, 300), st.integers(6, 60))
def test_windows_answer_for_every_piece_once_and_give_it_context(pieces, width):
    listed = list(windows(pieces, width))
    assert [piece for _, first, end in listed for piece in range(first, end)] == list(range(pieces))
    assert len(listed) <= 1 if pieces <= width else len(listed) <= 2 * pieces / width + 1
    for start, first, end in listed:
        assert 0 <= start <= max(first - width // 4, 0) and start + width >= min(end + width // 4, pieces)


def test_a_long_sentence_is_read_in_windows():
    tensors = write_encoder("model", WORDS, strength=1.0)
    pieces = np.random.default_rng(0).integers(4, 30, 100).tolist()
    found = opened().piece_vectors(pieces)
    assert len(found) == 100 and error(found[-10:], transformer(tensors, [2, *pieces[-40:], 3], 2)[-11:-1]) < 0.04


def test_two_products_with_a_byte_fit_16_bits():
    weights = np.random.default_rng(0).standard_cauchy((50, 20)).astype(np.float32)
    integers, scales = quantised(weights)
    assert 2 * 255 * int(np.abs(integers).max()) < 2**15
    assert (np.abs(integers * scales - weights) <= 0.5001 * scales).all()


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_an_older_layout_gives_the_same_vectors(precision):
    """It has a head, TensorFlow's names, a list of pieces, and half precision."""
    tensors = write_encoder("model", WORDS)
    expected = opened().word_vectors(["chat", "ab"])
    renamed = {
        "bert." + name.replace("Norm.weight", "Norm.gamma").replace("Norm.bias", "Norm.beta"): tensor.astype(precision)
        for name, tensor in tensors.items()
    }
    save_file(renamed, "model/model.safetensors")
    tokenizer = Path("model/tokenizer.json")
    Path("model/vocab.txt").write_text("\n".join(json.loads(tokenizer.read_text())["model"]["vocab"]))
    Path("model/tokenizer_config.json").write_text('{"do_lower_case": true}')
    tokenizer.unlink()
    assert 0 < error(opened().word_vectors(["CHAT", "ab"]), expected) < 0.03
