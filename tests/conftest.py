import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import EXAMPLE, missing, retrain

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
        page, events = browser.new_page(), []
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
