"""Finding an encoder: what is downloaded, and what is refused. The Hub is a stand-in on this machine."""

import hashlib
import http.server
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from support import COMMAND, refused, write
from tiny_encoders import write_encoder

WORDS = {"chat": "cat", "noir": "black", "le": "the"}
COMMIT = "1234567" * 5 + "89abc"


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


class Hub(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.server.requests.append((self.command, self.path))
        name, _, place = self.path[1:].partition("/resolve/")
        path = Path("hub", name, place.partition("/")[2])
        content = path.read_bytes() if path.is_file() else b""
        self.send_response(200 if content else 404)
        if not content:
            self.send_header("X-Error-Code", "EntryNotFound" if place and path.parent.is_dir() else "RepoNotFound")
        self.send_header("X-Repo-Commit", COMMIT)
        self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


def test_a_named_model_is_downloaded_once_and_nothing_else_is():
    write_encoder("hub/tests/tiny", WORDS)
    write_encoder("hub/tests/other", WORDS, model_type="t5")
    write("hub/tests/tiny/pytorch_model.bin", ["a pickle"])
    write("pairs", ["le chat noir ||| the black cat"])
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.requests = requests = []
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def align(home, *words):
            requests.clear()
            environment = {name: value for name, value in os.environ.items() if not name.startswith(("HF_", "ORT_"))}
            environment |= {"HF_HOME": home, "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "NO_PROXY": "*"}
            command = [*COMMAND, "align", "--bitext", "pairs", *words]
            return subprocess.run(command, env=environment, capture_output=True, text=True)

        def fetched():
            return {path.rpartition("/")[2] for method, path in requests if method == "GET" and "/resolve/" in path}

        try:
            first = align("here", "--encoder", "tests/tiny", "--save-model", "m.npz")
            assert first.stdout == "0-0 1-2 2-1\n" and "downloading tests/tiny" in first.stderr
            assert fetched() == {"config.json", "tokenizer.json", "model.safetensors"}
            assert align("here", "--encoder", "tests/tiny").stdout == first.stdout and not requests
            assert "give --encoder with tests/tiny to download it" in align("there", "--load-model", "m.npz").stderr
            assert not requests
            assert align("there", "--load-model", "m.npz", "--encoder", "tests/tiny").stdout == first.stdout
            assert all(f"/{COMMIT}/" in path for _, path in requests if "/resolve/" in path)
            assert "of the family 't5'" in align("here", "--encoder", "tests/other").stderr
            assert fetched() == {"config.json"}
            assert "has no such model" in align("here", "--encoder", "tests/none").stderr
        finally:
            server.shutdown()
    (line,) = align("new", "--encoder", "tests/tiny").stderr.splitlines()
    assert "cannot be downloaded" in line and "check the network" in line
    assert align("there", "--load-model", "m.npz").stdout == first.stdout


def test_onnx_runtime_loads_with_its_telemetry_off_and_the_environment_is_put_back(monkeypatch):
    from retrain.pretrained import libraries

    seen = []
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY", raising=False)
    monkeypatch.setattr(libraries, "import_module", lambda _: seen.append(os.environ.get("ORT_DISABLE_TELEMETRY")))
    libraries.load_libraries()
    assert set(seen) == {"1"} and "ORT_DISABLE_TELEMETRY" not in os.environ
