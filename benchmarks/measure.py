"""Running a command, and reading what it cost."""

import json
import math
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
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
    words = list(map(str, command))
    with (
        ThreadPoolExecutor() as pool,
        subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment) as child,
    ):
        assert child.stdout is not None
        peak_mb = pool.submit(_peak_mb, child.pid)
        first = child.stdout.readline()
        first_line_s = time.monotonic() - began
        lines = [json.loads(line) for line in (first, *child.stdout) if line]
        memory_mb = peak_mb.result()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command} failed")
    return Cost(usage.ru_utime + usage.ru_stime, memory_mb, first_line_s, lines)


def _peak_mb(pid: int) -> float:
    """Watch a process to its end. `ru_maxrss` will not do: a child starts with its parent's."""
    peak = math.nan
    while found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
        peak = int(found[1]) / 1024
        time.sleep(0.1)
    return peak
