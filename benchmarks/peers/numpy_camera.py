"""The acoustic camera in plain NumPy: complex64, steering cached, one product for each band."""

import json
import sys

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

SIZE, HOP, BAND_HZ, MAPS_PER_S, SPEED = 1024, 512, (500, 8000), 10, 343.0


def main(recording: str, geometry: str) -> None:
    """Print each map's brightest pixel."""
    positions = np.loadtxt(geometry, delimiter=",")
    axis = np.linspace(-0.2, 0.2, 64)
    points = np.stack([*np.meshgrid(axis, axis), np.full((64, 64), 0.3)], axis=-1).reshape(-1, 3)
    ranges = np.linalg.norm(points[:, None] - positions, axis=-1).astype(np.float32)
    with soundfile.SoundFile(recording) as file:
        frequencies = np.fft.rfftfreq(SIZE, 1 / file.samplerate)
        bins = np.flatnonzero((frequencies >= BAND_HZ[0]) & (frequencies <= BAND_HZ[1]))
        steering = [
            np.exp(np.complex64(2j * np.pi * f / SPEED) * ranges) for f in frequencies[bins]
        ]
        window, rest = np.hanning(SIZE).astype(np.float32), np.empty((0, file.channels), np.float32)
        for block in file.blocks(file.samplerate // MAPS_PER_S, dtype="float32"):
            rest = np.concatenate([rest, block])
            frames = np.lib.stride_tricks.sliding_window_view(rest, SIZE, axis=0)[::HOP]
            rest = rest[len(frames) * HOP :]
            spectra = np.ascontiguousarray(np.fft.rfft(frames * window)[..., bins].T)
            image = np.zeros(len(points), np.float32)
            for table, snapshots in zip(steering, spectra, strict=True):
                beams = (table @ snapshots).view(np.float32)
                image += np.einsum("ij,ij->i", beams, beams)
            print(json.dumps({"peak_m": points[image.argmax()].tolist()}))


if __name__ == "__main__":
    threadpool_limits(1)
    main(*sys.argv[1:])
