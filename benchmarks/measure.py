"""Running a command, and reading what it cost."""

import json
import math
import os
import re
import subprocess
import sys
import time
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
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, text=True, env=environment
    ) as child:
        assert child.stdout is not None
        lines, first_line_s, memory_mb = [], math.nan, 0.0
        for line in child.stdout:
            first_line_s = first_line_s if lines else time.monotonic() - began
            lines.append(json.loads(line))
            memory_mb = max(memory_mb, _peak_mb(child.pid))
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command} failed")
    return Cost(usage.ru_utime + usage.ru_stime, memory_mb, first_line_s, lines)


def _peak_mb(pid: int) -> float:
    """So far. `ru_maxrss` will not do, as a child starts with its parent's."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0.0
