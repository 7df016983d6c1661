import os
import shutil
from pathlib import Path

import pytest

LONGEST = ("tests/real/", "tests/test_demo", "tests/released/", "tests/protocols/test_classifiers", "tests/lock/")


@pytest.fixture(scope="session", autouse=True)
def session_environment(tmp_path_factory):
    """Keep the tests out of the user's cache, and run the notebooks as they stand."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FMLIB_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("FMLIB_DEVELOP", "1")
        yield


@pytest.fixture
def small_study(tmp_path, monkeypatch):
    """The folder of tests/small_study.py, with an empty cache."""
    from tests.small_study import make_study

    monkeypatch.setenv("FMLIB_CACHE", str(tmp_path / "cache"))
    return make_study(tmp_path / "study")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every test on the real recordings is slow. The longest files go first, so that no core idles at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONGEST))
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


def pytest_configure():
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds imperial-2018/, four-imu/ and chest-controls/."""
    if not os.environ.get("FMLIB_DATA"):
        pytest.skip("needs the real recordings: set FMLIB_DATA")
    return Path(os.environ["FMLIB_DATA"]).resolve()


@pytest.fixture(scope="module")
def browser():
    """A headless Chromium, driven by Playwright."""
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()
