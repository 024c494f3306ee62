"""An encoder in a folder: what is refused, and how a model finds it again."""

import json
import os
import shutil
import sys
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

import retrain as api
from retrain.pretrained.pieces import PieceCutter
from support import output, refused, write
from tiny_encoders import write_encoder

WORDS = {"chat": "cat", "noir": "black", "le": "the"}


def rewrite(name, change):
    def damage(tensors):
        save_file(
            {key: value for key, value in (tensors | {name: change(tensors[name])}).items() if value.size}, WEIGHTS
        )

    return damage


WEIGHTS = Path("model/model.safetensors")
BIAS = "encoder.layer.0.output.dense.bias"


@pytest.mark.parametrize(
    ("config", "damage", "cause"),
    [
        ({"model_type": "gpt2"}, None, "is of the family 'gpt2'"),
        ({"auto_map": {"AutoModel": "own.Model"}}, None, "needs code of its own"),
        ({"is_decoder": True}, None, "is a decoder"),
        ({"position_embedding_type": "relative_key"}, None, "has relative positions"),
        ({"hidden_act": "swish"}, None, "has the activation 'swish'"),
        ({"num_attention_heads": 5}, None, "no configuration of a transformer"),
        ({}, lambda _: write("model/config.json", ["[]"]), "no configuration of a transformer"),
        ({}, lambda _: WEIGHTS.rename("model/pytorch_model.bin"), "a .bin file is a pickle, and is never loaded"),
        ({}, lambda _: os.remove("model/tokenizer.json"), "it has no tokenizer.json"),
        ({}, lambda _: write("model/tokenizer.json", ["{"]), "cannot be used"),
        ({}, lambda _: WEIGHTS.write_bytes(WEIGHTS.read_bytes()[:9000]), "cannot be used"),
        ({}, rewrite(BIAS, lambda bias: bias[:0]), f"it lacks '{BIAS}'"),
        ({}, rewrite(BIAS, lambda bias: bias[:5]), "cannot be used"),
        ({}, rewrite("embeddings.LayerNorm.bias", lambda bias: bias * np.nan), "not all numbers"),
        ({}, rewrite("embeddings.word_embeddings.weight", lambda rows: rows[:9]), "of different models"),
        ({}, lambda _: shutil.rmtree("model"), "no folder with a config.json"),
    ],
)
def test_a_model_that_cannot_be_used_gets_one_line_before_the_corpus_is_read(config, damage, cause):
    tensors = write_encoder("model", WORDS, **config)
    if damage:
        damage(tensors)
    for command, more in (("align", {}), ("run", {"out": "out"})):
        (line,) = refused(command, bitext=write("pairs", ["no separator"]), encoder="./model", **more).splitlines()
        assert cause in line


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    (line,) = refused("realign", example=True, encoder="minilm", quiet=True).splitlines()
    assert "needs onnx" in line and "'.[encoder]'" in line


PAIR = {"source": "source", "target": "target"}


@pytest.fixture
def pair(monkeypatch):
    monkeypatch.setattr("retrain.pretrained.places.user_cache", lambda: Path("cache").resolve())
    write("source", ["le chat noir"]), write("target", ["the black cat"])


def test_a_model_has_no_path_and_still_finds_its_folder(pair):
    write_encoder(folder := Path("home/alice/bert").resolve(), WORDS)
    links = output("realign", **PAIR, encoder=folder, save_model="m.npz")
    assert b"alice" not in zipfile.ZipFile("m.npz").read("header.json")
    assert output("realign", **PAIR, load_model="m.npz") == links == ["0-0 1-2 2-1"]
    shutil.rmtree("cache")
    assert "give --encoder with a folder" in refused("realign", **PAIR, load_model="m.npz")
    shutil.move("m.npz", folder.parent)
    assert output("realign", **PAIR, load_model=folder.parent / "m.npz") == links


def test_a_copy_that_was_saved_anew_is_the_same_encoder_and_other_weights_are_not(pair):
    tensors = write_encoder("first", WORDS)
    links = output("align", **PAIR, encoder="first", save_model="m.npz")
    write_encoder("copy", WORDS, transformers_version="5.27.1")
    renamed = {f"bert.{name}": tensor for name, tensor in tensors.items()} | {"pooler.dense.bias": np.ones(3)}
    save_file(renamed, "copy/model.safetensors", {"format": "pt"})
    write("copy/tokenizer.json", [json.dumps(json.loads(Path("copy/tokenizer.json").read_bytes()), sort_keys=True)])
    assert output("align", **PAIR, load_model="m.npz", encoder="copy") == links
    tensors["embeddings.word_embeddings.weight"][-1, 0] += 1
    save_file(tensors, "copy/model.safetensors")
    assert "other weights" in refused("align", **PAIR, load_model="m.npz", encoder="copy")


@pytest.mark.parametrize(
    ("settings", "pieces"),
    [(None, [[5], [5], [1, 1]]), ({"strip_accents": False, "tokenize_chinese_chars": False}, [[4], [5], [6]])],
)
def test_a_list_of_pieces_is_cut_as_its_settings_say(settings, pieces):
    write("vocab.txt", ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "hår", "har", "東京", "[MASK]"])
    if settings:
        write("tokenizer_config.json", [json.dumps(settings)])
    assert [PieceCutter(Path()).cut(word)[0] for word in ("Hår", "har", "東京")] == pieces


def test_a_list_of_pieces_needs_no_settings(pair):
    write_encoder("model", WORDS)
    pieces = json.loads(Path("model/tokenizer.json").read_bytes())["model"]["vocab"]
    write("model/vocab.txt", pieces), os.remove("model/tokenizer.json")
    assert output("align", **PAIR, encoder="model") == ["0-0 1-2 2-1"]


def test_no_file_of_an_encoder_a_tokeniser_or_a_model_is_overwritten(pair):
    write_encoder("model", WORDS)
    output("align", **PAIR, encoder="model", save_model="m.tsv")
    for options in (
        {"encoder": "model", "output": "model/config.json"},
        {"load_model": "m.tsv", "scores": "model/model.safetensors"},
        {"load_model": "m.tsv", "lexicon": "m"},
        {"start_from": "m.tsv", "posteriors": "m.tsv"},
        {"output_tokens": "hf:model", "output": "model/tokenizer.json"},
    ):
        assert "this output is also an input" in refused("align", **PAIR, **options)
    with pytest.raises(api.RetrainError, match="also an input"):
        api.align_corpus(api.Corpus(strings="source", trees="target"), "m.tsv", model=api.Model.load("m.tsv"))


def test_explain_shows_the_links_of_a_model_without_rules(pair):
    write_encoder("model", WORDS)
    output("realign", **PAIR, encoder="model", save_model="m.npz")
    assert "alone:    le~the (0-0)  chat~cat (1-2)  noir~black (2-1)" in output("explain", "m.npz", **PAIR, line=1)


def test_without_a_corpus_an_unrelated_pair_scores_below_zero(minilm):
    aligner = api.Aligner(encoder=minilm, tokenize=True)
    sources = [
        "Der Arzt wohnt neben der alten Kirche.",
        "Im Herbst fallen die Blätter.",
        "Ich habe den Schlüssel verloren.",
    ]
    targets = ["The doctor lives next to the old church.", "In autumn the leaves fall.", "I have lost the key."]
    for i, j in product(range(3), repeat=2):
        assert (aligner.align_pair(sources[i], targets[j]).score > 0) == (i == j)


def test_onnx_runtime_loads_with_its_telemetry_off_and_the_environment_is_put_back(monkeypatch):
    from retrain.pretrained import libraries

    seen = []
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    monkeypatch.setattr(libraries, "import_module", lambda _: seen.append(os.environ.get("ORT_DISABLE_TELEMETRY")))
    libraries.load_libraries()
    assert set(seen) == {"1"} and "ORT_DISABLE_TELEMETRY" not in os.environ
