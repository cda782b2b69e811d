"""The acoustic camera in Acoular: BeamformerBase on each tenth of a second, with no cache."""

import json
import sys
import time

import acoular
import numpy as np
import soundfile


def main(recording: str, geometry: str, maps: str) -> None:
    """Print each map's brightest pixel and CPU time."""
    acoular.config.global_caching = "none"
    samples, rate_hz = soundfile.read(recording, frames=4800 * int(maps), dtype="float32")
    grid = acoular.RectGrid(x_min=-0.2, x_max=0.2, y_min=-0.2, y_max=0.2, z=0.3, increment=0.4 / 63)
    microphones = acoular.MicGeom(pos_total=np.loadtxt(geometry, delimiter=",").T)
    steering = acoular.SteeringVector(grid=grid, mics=microphones)
    for block in np.split(samples, int(maps)):
        began = time.process_time()
        source = acoular.TimeSamples(data=block, sample_freq=rate_hz)
        spectra = acoular.PowerSpectra(
            source=source, block_size=1024, window="Hanning", overlap="50%"
        )
        beamformer = acoular.BeamformerBase(freq_data=spectra, steer=steering)
        bins = np.flatnonzero((spectra.fftfreq() >= 500) & (spectra.fftfreq() <= 8000))
        image = sum(beamformer.result[int(band)] for band in bins)
        assert (len(bins), image.size) == (160, 64 * 64)
        peak = grid.pos[:, image.argmax()].tolist()
        print(json.dumps({"peak_m": peak, "cpu_s": time.process_time() - began}))


if __name__ == "__main__":
    main(*sys.argv[1:])
