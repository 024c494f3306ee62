import compileall
import gc
import os
import shutil
from importlib import import_module
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from retrain import RetrainError, compile_kernels
from retrain.pretrained.reference import refer_to
from support import EXAMPLE, ROOT, invented_pairs, missing, retrain

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Before a whole run, the kernels are compiled once, so that its workers do not each compile the same ones."""
    config = session.config
    if config.args_source == config.ArgsSource.TESTPATHS and not hasattr(config, "workerinput"):
        compile_kernels()
        # Many tests start a process, which would compile the source anew where Python is told to write no bytecode.
        compileall.compile_dir(ROOT / "retrain", quiet=1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"visit", "minilm", "site"} & set(item.fixturenames):
            item.add_marker("slow")


def pytest_collection_finish():
    """The collector need not walk through all the loaded libraries again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("RETRAIN_SHARED")
    if not folder or not Path(folder, "corpora").is_dir():
        missing("set RETRAIN_SHARED to the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def _in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small_shards(monkeypatch):
    # A module that was first imported later would keep the small size for all further tests.
    import_module("retrain.api.projection")
    monkeypatch.setattr("retrain.corpus.reader.SHARD_PAIRS", 50)


@pytest.fixture(scope="session")
def models(tmp_path_factory):
    """The example's model of each kind."""
    folder = tmp_path_factory.mktemp("models")
    for model in ("plain", "size", "guided"):
        retrain("realign", *EXAMPLE, model=model, save_model=folder / model)
    return {path.name: path for path in folder.iterdir()}


@pytest.fixture
def visit():
    names = (os.environ.get("RETRAIN_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if not path:
        missing("put chromium on PATH, or name it in RETRAIN_CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        page, events = browser.new_context().new_page(), []
        allowed_starts = []

        def note(request):
            if not (request.is_navigation_request() or request.url.startswith(tuple(allowed_starts))):
                events.append(request.url)

        def open_page(name, site=None):
            """Open a file, which may fetch nothing, or a page of a site, which may fetch from that site."""
            allowed_starts.extend(filter(None, [site]))
            page.goto(site + name if site else Path(name).resolve().as_uri())
            return page

        page.on("request", note)
        for event in ("console", "pageerror", "dialog"):
            page.on(
                event,
                lambda message: (getattr(message, "type", "") == "log" and allowed_starts) or events.append(message),
            )
        yield open_page
        browser.close()
    assert events == []


@pytest.fixture(scope="session")
def parser(tmp_path_factory):
    """The folder of a tiny spaCy pipeline, which has learned that each word hangs from the first."""
    import spacy
    from spacy.training import Example

    spacy.util.fix_random_seed(0)
    pipeline = spacy.blank("en")
    sizes = {"hidden_width": 8, "tok2vec": {"width": 16, "depth": 1, "embed_size": 100}}
    pipeline.add_pipe("parser", config={"model": sizes, "min_action_freq": 1})
    documents = [pipeline.make_doc(target) for _, target in invented_pairs(10)]
    gold = ({"heads": [0] * len(each), "deps": ["ROOT"] + ["dep"] * (len(each) - 1)} for each in documents)
    examples = list(map(Example.from_dict, documents, gold))
    pipeline.initialize(lambda: examples)
    for _ in range(5):
        pipeline.update(examples)
    pipeline.to_disk(folder := tmp_path_factory.mktemp("parser"))
    return folder


@pytest.fixture(scope="session")
def minilm():
    """The short name of the real encoder, once it is on this machine."""
    try:
        refer_to("minilm")
    except RetrainError as error:
        if "cannot be downloaded" not in str(error):
            raise
        missing("MiniLM is not on this machine, and there is no network")
    return "minilm"
