"""An earlier rtfield as a peer: the commit beside which ODAS was measured."""

import os
import subprocess
import sys
from pathlib import Path

from ..measure import Cost, measure

COMMIT = "b7c879d"

_ROOT = Path(__file__).parents[2]


def run(*arguments: object) -> Cost:
    """Its command, in the environment that `RTFIELD_EARLIER` names, or else in one made here."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    given = environment.get("RTFIELD_EARLIER")
    folder = Path(given) if given else _ROOT / "build" / COMMIT
    python = folder / "bin" / "python"
    if not given and not (done := folder / "done").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [python, "-m", "pip", "install", "--quiet", f"git+{_ROOT.as_uri()}@{COMMIT}"]
        subprocess.run(install, check=True, env=environment)
        done.touch()
    # -P keeps the working folder, and so today's code, off its path.
    return measure(python, "-P", "-m", "rtfield", *arguments, environment=environment)
