"""Running a command, and reading what it cost."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

RTFIELD = [sys.executable, "-m", "rtfield"]


@dataclass
class Cost:
    """A whole process's CPU time and peak memory, and its JSON lines."""

    cpu_s: float
    memory_mb: float
    first_line_s: float
    lines: list[dict[str, Any]]


def measure(*command: object, environment: dict[str, str] | None = None) -> Cost:
    """Run a command to its end."""
    began = time.monotonic()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=environment
    ) as child:
        assert child.stdout is not None
        first = child.stdout.readline()
        first_line_s = time.monotonic() - began
        lines = [json.loads(line) for line in (first, *child.stdout) if line]
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command} failed")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, first_line_s, lines)
