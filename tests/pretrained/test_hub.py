"""What is downloaded, and what is said when that fails. The Hub is a stand-in on this machine."""

import hashlib
import http.server
import os
import subprocess
import threading
from pathlib import Path

import pytest

from support import COMMAND, write
from tiny_encoders import write_encoder

WORDS = {"chat": "cat", "noir": "black", "le": "the"}
OLD, NEW = "a" * 40, "b" * 40
LINKS = "0-0 1-2 2-1\n"


class Hub(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        server = self.server
        server.requests.append((self.command, self.path))
        name, _, place = self.path[1:].partition("/resolve/")
        revision, _, file = place.partition("/")
        path = Path("hub", commit := revision.replace("main", server.main), name, file)
        status, code = (404, "EntryNotFound" if place and path.parent.is_dir() else "RepoNotFound")
        if path.is_file():
            status, code = server.errors.pop() if server.errors else (200, "")
        content = path.read_bytes() if status == 200 else b""
        self.send_response(status)
        headers = {"X-Error-Code": code, "X-Repo-Commit": commit, "Content-Length": str(len(content))}
        for header in (headers | {"ETag": f'"{hashlib.sha256(content).hexdigest()}"'}).items():
            self.send_header(*header)
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def hub():
    write_encoder(f"hub/{OLD}/tests/tiny", WORDS)
    write("pairs", ["le chat noir ||| the black cat"])
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.requests, server.errors, server.main = [], [], OLD
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def align(hub, home, *words, **settings):
    hub.requests.clear()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("HF_", "ORT_"))}
    environment |= {"HF_HOME": home, "HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "NO_PROXY": "*"}
    command = [*COMMAND, "align", "--bitext", "pairs", *words]
    return subprocess.run(command, env=environment | settings, capture_output=True, text=True)


def fetched(hub):
    return {path.rpartition("/")[2] for method, path in hub.requests if method == "GET" and "/resolve/" in path}


@pytest.mark.slow
def test_a_named_model_is_downloaded_once_and_nothing_else_is(hub):
    write_encoder(f"hub/{OLD}/tests/other", WORDS, model_type="t5")
    write(f"hub/{OLD}/tests/tiny/pytorch_model.bin", ["a pickle"])
    first = align(hub, "here", "--encoder", "tests/tiny", "--save-model", "m.npz")
    assert first.stdout == LINKS and "downloading tests/tiny" in first.stderr
    assert fetched(hub) == {"config.json", "tokenizer.json", "model.safetensors"}
    assert align(hub, "here", "--load-model", "m.npz").stdout == LINKS and not hub.requests
    assert "give --encoder with tests/tiny to download it" in align(hub, "there", "--load-model", "m.npz").stderr
    assert not hub.requests
    assert "of the family 't5'" in align(hub, "here", "--encoder", "tests/other").stderr
    assert fetched(hub) == {"config.json"}


@pytest.mark.slow
def test_the_revision_of_a_model_is_fetched_though_a_newer_one_is_at_hand(hub):
    align(hub, "here", "--encoder", "tests/tiny", "--save-model", "m.npz")
    write_encoder(f"hub/{NEW}/tests/tiny", WORDS, seed=1)
    hub.main = NEW
    assert align(hub, "there", "--encoder", "tests/tiny").returncode == 0
    assert align(hub, "there", "--load-model", "m.npz", "--encoder", "tests/tiny").stdout == LINKS
    assert fetched(hub) and all(f"/{OLD}/" in path for _, path in hub.requests if "/resolve/" in path)


@pytest.mark.slow
def test_a_passing_error_is_got_over(hub):
    hub.errors.append((503, ""))
    assert align(hub, "here", "--encoder", "tests/tiny").stdout == LINKS and not hub.errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "error", "settings", "cause"),
    [
        ("tests/none", None, {}, "has no such model"),
        ("tests/tiny", (403, "GatedRepo"), {}, "is gated; accept its terms"),
        ("tests/tiny", (418, ""), {}, "answers with the status 418"),
        ("tests/tiny", None, {"HF_HUB_OFFLINE": "1"}, "HF_HUB_OFFLINE is set"),
    ],
)
def test_a_failed_download_names_its_cause(hub, name, error, settings, cause):
    hub.errors += [error] * 9 if error else []
    (line,) = align(hub, "here", "--encoder", name, **settings).stderr.splitlines()
    assert cause in line
