"""Helper processes that never outlive their parent."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
from typing import IO, NoReturn

_PR_SET_PDEATHSIG = 1


def spawn(module: str, job: bytes, stdout: int | None = None) -> subprocess.Popen[bytes]:
    """Run `python -m module`, which must call `adopt` to get its `job`.

    It is a fresh interpreter, since ZeroMQ does not survive a fork, and it has its own session,
    so that Ctrl-C reaches only the parent, which winds things down in order.
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=stdout,
        env=environment,
        start_new_session=True,
    )
    assert child.stdin is not None
    with contextlib.suppress(BrokenPipeError):  # the caller will see that it has died
        child.stdin.write(len(job).to_bytes(8, "little") + job)
        child.stdin.flush()
    return child


def adopt() -> bytes:
    """In the child: take the job, and exit as soon as the parent lets go or dies."""
    if sys.platform == "linux":  # this holds even if a thread is stuck with the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    lifeline = os.fdopen(os.dup(0), "rb")
    job = lifeline.read(int.from_bytes(lifeline.read(8), "little"))
    threading.Thread(target=_exit_at_end, args=(lifeline,), daemon=True).start()
    return job


def _exit_at_end(lifeline: IO[bytes]) -> NoReturn:
    lifeline.read()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(0)


def dismiss(child: subprocess.Popen[bytes], patience_s: float = 1.0) -> None:
    """Let a child go, kill it if it lingers, and reap it."""
    assert child.stdin is not None
    with contextlib.suppress(OSError):
        child.stdin.close()
    try:
        child.wait(patience_s)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    if child.stdout:
        child.stdout.close()


def cause_of_death(child: subprocess.Popen[bytes]) -> str:
    """How a child that has ended did so."""
    code = child.returncode
    return (
        f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with status {code}"
    )
