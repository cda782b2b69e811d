"""The manual's examples run. Those marked `console` need a device or a download, and do not."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from rtfield.array import Emitter
from tests.support import forked
from tests.support.helpers import record, ring

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# A command with nothing in it for a shell to expand or redirect.
PLAIN = re.compile(r"rtfield( +([\w./:=,+-]+|'[^']*'))+( +#.*)?")
UNFORKED = {"README.md", "getting-started.md"}  # these get a real shell and a fresh interpreter


def runs(language, path, fork):
    """Run an example, and yield the outcome of each process."""
    searched = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"cwd": path.parent, "env": os.environ | {"PATH": searched}, "timeout": 120}
    lines = path.read_text().replace("\\\n", "").splitlines()
    if fork and language == "python":
        yield forked.script(path, **options)
    elif fork and all(map(PLAIN.fullmatch, lines)):
        for line in lines:
            yield forked.command(shlex.split(line, comments=True)[1:], **options)
    else:
        command = ["bash", "-e"] if language == "sh" else [sys.executable]
        yield subprocess.run([*command, path], stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    talkers = [Emitter(signal="speech", azimuth_deg=a, elevation_deg=20) for a in (40, 200)]
    record(tmp_path, ring(6, 0.05), talkers, seconds=2, name="talk.wav")
    for language, code in EXAMPLE.findall(page.read_text()):
        if named := re.match(r"# ([\w.]+\.(py|toml|csv))\n", code):  # for the examples that follow
            (tmp_path / named[1]).write_text(code)
            continue
        (tmp_path / "example").write_text(code)
        for done in runs(language, tmp_path / "example", fork=page.name not in UNFORKED):
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
