"""The peers' programs. They run in an environment of their own, and know nothing of rtfield."""

import os
import subprocess
import sys
from pathlib import Path

from ..measure import Cost, measure

_FOLDER = Path(__file__).parent
_ENVIRONMENT = _FOLDER.parents[1] / "build" / "peers"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def run(name: str, *arguments: object) -> Cost:
    """One of them, on one thread, after installing them all if need be."""
    python, wanted = _ENVIRONMENT / "bin" / "python", _FOLDER / "requirements.txt"
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | _ONE_THREAD
    if not (done := _ENVIRONMENT / "done").exists() or done.read_text() != wanted.read_text():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True, env=environment
        )
        done.write_text(wanted.read_text())
    return measure(python, _FOLDER / f"{name}.py", *arguments, environment=environment)
