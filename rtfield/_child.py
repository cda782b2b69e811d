"""Helper processes that never outlive their parent.

This file is also their entry point, so it imports only the standard library.
"""

import contextlib
import ctypes
import importlib
import os
import runpy
import signal
import subprocess
import sys
import threading
import time
from typing import NoReturn

_PR_SET_PDEATHSIG = 1


def spawn(
    target: str, job: bytes, piped: bool = False, shared: tuple[int, ...] = ()
) -> subprocess.Popen[bytes]:
    """Call `main(job)` of a module, or of a file, in a new process.

    It is a fresh interpreter, since ZeroMQ does not survive a fork, and it has its own session,
    so that Ctrl-C reaches only the parent, which winds things down in order. If `piped`, its
    output is the parent's to read, and its error stream is dropped. It inherits the `shared` files.
    """
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    child = subprocess.Popen(
        [sys.executable, "-P", __file__, target],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if piped else None,
        stderr=subprocess.DEVNULL if piped else None,
        env=environment,
        pass_fds=shared,
        start_new_session=True,
    )
    assert child.stdin is not None
    with contextlib.suppress(BrokenPipeError):  # the caller will see that it has died
        child.stdin.write(len(job).to_bytes(8, "little") + job)
        child.stdin.flush()
    return child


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
    return f"was killed by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"


def _leave_at_end(lifeline: int) -> NoReturn:
    """Give `main` a moment to unwind, as from Ctrl-C, and then leave regardless."""
    os.read(lifeline, 1)
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.5)
    os._exit(0)


def _serve(target: str) -> None:
    """Take the job, and exit as soon as it is done, or the parent lets go or dies."""
    if sys.platform == "linux":  # this holds even if a thread is stuck with the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    job = sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(8), "little"))
    with contextlib.suppress(KeyboardInterrupt):
        threading.Thread(target=_leave_at_end, args=(os.dup(0),), daemon=True).start()
        is_file = target.endswith(".py")
        (runpy.run_path(target) if is_file else vars(importlib.import_module(target)))["main"](job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


if __name__ == "__main__":
    _serve(sys.argv[1])
