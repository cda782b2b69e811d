"""What `forked` loads once. Nothing here may start a thread, which a fork would leave behind."""

import io
from importlib import import_module

import typer
from matplotlib.figure import Figure

from rtfield import _garbage, array, blocks, cli, hardware
from rtfield._numba import ahead

_garbage.collect_seldom()
for package in (array, blocks, hardware):
    for name in package.__all__:
        getattr(package, name)
for name in ("fft", "linalg", "optimize", "signal", "sparse", "spatial"):
    import_module(f"scipy.{name}")
for name in ("astropy.io.fits", "astropy.wcs", "numba.np.arraymath"):
    import_module(name)
ahead.compile_listed()

# These load more on first use.
typer.main.get_command(cli.app)
Figure(figsize=(1, 1)).savefig(io.BytesIO(), format="png")
