"""The package works away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.conftest import need
from tests.support.helpers import json_lines

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def lend_kernels(home):
    """All but one file's. Numba knows a cached kernel by its source's time and size."""
    for path in (ROOT / "rtfield").rglob("*.nb[ic]"):
        if not path.name.startswith("pickup."):
            (target := home / path.relative_to(ROOT)).parent.mkdir(exist_ok=True)
            shutil.copy(path, target)
    for path in (ROOT / "rtfield").rglob("*.py"):
        shutil.copystat(path, home / path.relative_to(ROOT))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_once_installed(tmp_path, source):
    need(shutil.which("git"), "git")
    tree, home = tmp_path / "tree", tmp_path / "home"
    shutil.copytree(
        ROOT, tree, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, tree)
        target = next(tmp_path.glob("*.whl"))
    else:
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "tree"]):
            run("git", "-c", "user.name=test", "-c", "user.email=test@example.org", *step, cwd=tree)
        target = f"git+{tree.as_uri()}"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        home,
        target,
    )
    shutil.rmtree(tree)
    lend_kernels(home)
    # Without `site`, the checkout's own editable install is out of sight.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(home), sysconfig.get_path("purelib")])
    }
    command = [sys.executable, "-S", home / "bin" / "rtfield", "demo", "--json", "--duration", "3"]
    assert len(json_lines(run(*command, env=environment, cwd=tmp_path))[-1]["sources"]) == 3
    assert list(home.glob("rtfield/array/localisation/__pycache__/pickup.*.nbc"))
    page = Path("rtfield/viewer/page")
    assert {f.name for f in (home / page).iterdir()} == {f.name for f in (ROOT / page).iterdir()}
    assert (tmp_path / "rtfield-demo.png").stat().st_size > 10_000
