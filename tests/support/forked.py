"""The command in a process forked from a warm one, which saves the seconds that imports take."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm"])


def run(arguments, timeout, cwd=None, input=""):
    """As `subprocess.run`, with the output captured as text."""
    with tempfile.TemporaryDirectory() as name:
        streams = [Path(name, each) for each in ("in", "out", "err")]
        streams[0].write_text(input)
        job = arguments, cwd or Path.cwd(), dict(os.environ), streams
        (child := _CONTEXT.Process(target=_command, args=job)).start()
        child.join(timeout)
        if child.exitcode is None:
            child.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        out, err = (stream.read_text() for stream in streams[1:])
    return subprocess.CompletedProcess(arguments, child.exitcode, out, err)


def _command(arguments, cwd, environment, streams):
    from rtfield.__main__ import main

    for number, stream in enumerate(streams):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_CREAT if number else os.O_RDONLY), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv, sys.stdin = ["rtfield", *arguments], open(0, closefd=False)  # noqa: SIM115
    main()
