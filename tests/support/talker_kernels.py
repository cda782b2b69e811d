"""Run this module to list anew the kernels that locating talkers calls, with their types."""

import json
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from rtfield._numba.ahead import LIST
from tests.support.helpers import frames_of, simulating

HEADING = "# Written by `python -m tests.support.talker_kernels`.\n"


def called():
    """In the order of their first calls. They must all be in the cache, and none be loaded yet."""
    calls, load = [], Dispatcher._compile_for_args

    def noting(kernel, *arguments):
        loaded, function = load(kernel, *arguments), kernel.py_func
        calls.append([function.__module__, function.__name__, repr(kernel.signatures[-1])])
        return loaded

    Dispatcher._compile_for_args = noting
    talkers = [{"signal": "speech", "azimuth_deg": azimuth} for azimuth in (40, 200)]
    frames_of(simulating("respeaker-usb", talkers, seconds=3))
    return calls


def listed():
    """From a second fresh process, as the first may have compiled some within others."""
    for _ in range(2):
        output = subprocess.check_output([sys.executable, "-m", __spec__.name, "--print"])
    return json.loads(output)


if __name__ == "__main__":
    if "--print" in sys.argv:
        print(json.dumps(called()))
    else:
        rows = "".join(f"  {json.dumps(row)},\n" for row in listed())
        LIST.write_text(f"{HEADING}kernels = [\n{rows}]\n")
