"""The kernels that a first run compiles ahead of time."""

import os
import subprocess
import sys
import tomllib

from numba.core.sigutils import normalize_signature

from rtfield._numba import ahead
from tests.support import talker_kernels


def test_the_list_has_the_kernels_that_locating_talkers_calls():
    kernels = tomllib.loads(ahead.LIST.read_text())["kernels"]
    assert sorted(kernels) == sorted(talker_kernels.listed()), talker_kernels.HEADING
    assert all(repr(tuple(normalize_signature(types)[0])) == types for *_, types in kernels)


def test_what_the_helper_compiles_is_found_by_the_run(tmp_path):
    (first,) = (line for line in ahead.LIST.read_text().splitlines() if '"_accumulate"' in line)
    (short := tmp_path / "short.toml").write_text(f"kernels = [{first}]")
    helper = f"import rtfield._numba.ahead as a; a.LIST = a.Path({str(short)!r}); a.main(b'')"
    run = (
        "import numpy, rtfield.array.model.health as h, rtfield.blocks as b, rtfield.testing as t;"
        "t.run_block(b.Health(), t.chunked(numpy.ones((9, 2), 'f4'), 8000));"
        "print(len(h._accumulate.stats.cache_hits), len(h._accumulate.stats.cache_misses))"
    )
    for program in (helper, run):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        output = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert output.split() == [b"1", b"0"]
