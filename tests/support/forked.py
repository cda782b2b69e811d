"""The command or a script in a fork of a warm process, to save the seconds that imports take."""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm"])


def can_take(options):
    """Whether a fork can honour these options of `subprocess.run`."""
    changed = options.get("env", os.environ).items() ^ os.environ.items()
    read_at_start = any(name.startswith(("PYTHON", "NUMBA")) for name, _ in changed)
    return options.keys() <= {"cwd", "input", "env"} and not read_at_start


def command(arguments, timeout, **options):
    """As `subprocess.run` of `rtfield`, with the output captured as text."""
    return _run(_command, ["rtfield", *arguments], timeout, **options)


def script(path, timeout, **options):
    """As `subprocess.run` of `python`, with the output captured as text."""
    return _run(_script, [str(path)], timeout, **options)


def _run(program, arguments, timeout, cwd=None, input="", env=os.environ):
    with tempfile.TemporaryDirectory() as name:
        streams = [Path(name, each) for each in ("in", "out", "err")]
        streams[0].write_text(input)
        job = program, arguments, cwd or Path.cwd(), dict(env), streams
        (child := _CONTEXT.Process(target=_child, args=job)).start()
        child.join(timeout)
        if child.exitcode is None:
            child.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        out, err = (stream.read_text() for stream in streams[1:])
    return subprocess.CompletedProcess(arguments, child.exitcode, out, err)


def _child(program, arguments, cwd, environment, streams):
    for number, stream in enumerate(streams):
        os.dup2(os.open(stream, os.O_WRONLY | os.O_CREAT if number else os.O_RDONLY), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv, sys.stdin = arguments, open(0, closefd=False)  # noqa: SIM115
    try:
        program()
    finally:
        atexit._run_exitfuncs()  # a fork ends without them


def _command():
    from rtfield.__main__ import main

    main()


def _script():
    sys.path.insert(0, str(Path(sys.argv[0]).resolve().parent))
    runpy.run_path(sys.argv[0], run_name="__main__")
