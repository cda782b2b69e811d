import ctypes.util
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks.accuracy import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"jack", "pulse"} & {*item.fixturenames} or item.path.stem in (
            "test_live",
            "test_cluster",
        ):
            item.add_marker(pytest.mark.paced)


def need(present, what):
    """Skip on a user's machine, and fail in CI, where everything must be there."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    need(DATA.is_dir(), "the recordings in ../shared/data, or in $RTFIELD_DATA")
    return DATA


@pytest.fixture(scope="session")
def espeak():
    need(shutil.which("espeak-ng"), "espeak-ng")


@pytest.fixture(scope="session")
def jack():
    need(
        shutil.which("jackd") and ctypes.util.find_library("portaudio"), "jackd2 and libportaudio2"
    )


@pytest.fixture(scope="session")
def pulse():
    plugin = list(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    need(
        plugin
        and all(map(shutil.which, ["pulseaudio", "pactl"]))
        and ctypes.util.find_library("portaudio"),
        "pulseaudio, pulseaudio-utils, libasound2-plugins and libportaudio2",
    )


@pytest.fixture(scope="module")
def browser():
    need(path := shutil.which("chromium"), "chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
