"""The manual's examples run. Those marked `console` need a device or a download, and do not."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rtfield.array import Emitter
from tests.support.helpers import record, ring

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    talkers = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=20) for a in (40, 200)]
    record(tmp_path, ring(6, 0.05), talkers, seconds=2, name="talk.wav")
    path = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    for language, code in EXAMPLE.findall(page.read_text()):
        if named := re.match(r"# ([\w.]+\.(py|toml|csv))\n", code):  # for the examples that follow
            (tmp_path / named[1]).write_text(code)
            continue
        command = ["bash", "-e"] if language == "sh" else [sys.executable]
        (tmp_path / "example").write_text(code)
        subprocess.run(
            [*command, "example"], cwd=tmp_path, env=os.environ | path, check=True, timeout=120
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
