"""`error_deg` in free field: how often twice it holds the truth, and how wide it is."""

import numpy as np

from rtfield.array import direction

from .accuracy import replay

ARRAYS = ("respeaker-usb", "matrix-voice", "minidsp-uma16")


def ratios(seed: int, signal: str) -> tuple[list[float], list[float]]:
    """Each true error over the stated one: in the stream, and in the summary.

    There are one or two sources, at 0 to 30 dB over the sensors' noise.
    """
    rng = np.random.default_rng(seed)
    azimuths = rng.uniform(0, 360) + rng.uniform(90, 180) * np.arange(1 + seed % 2)
    elevations = rng.uniform(5, 70, len(azimuths))
    sources = [
        {"signal": signal, "azimuth_deg": a, "elevation_deg": e, "tone_hz": rng.uniform(1500, 4000)}
        for a, e in zip(azimuths, elevations, strict=True)
    ]
    scene = {"type": "simulator", "array": ARRAYS[seed % 3], "sources": sources, "seed": seed}
    scene |= {"seconds": 4, "sensor_noise": 0.01 * 10 ** -rng.uniform(0, 3)}
    frames, _ = replay({f"input.{key}": value for key, value in scene.items()})
    truths = direction(azimuths, elevations)
    return tuple(
        [
            np.degrees(np.linalg.norm(truths - source.direction, axis=1).min()) / source.error_deg
            for source in listed
        ]
        for listed in ([s for frame in frames for s in frame.sources], frames[-1].seen)
    )


def honesty(seeds: range, signal: str) -> list[tuple[float, float]]:
    """For the stream and the summary: the share within twice the error, and how much too wide."""
    pooled = (
        np.concatenate(each) for each in zip(*(ratios(s, signal) for s in seeds), strict=True)
    )
    # Half of the true errors are within about 0.75 of an exact root mean square.
    return [(float((each < 2).mean()), float(0.75 / np.median(each))) for each in pooled]


def main() -> None:
    """Print the figures for each kind of signal."""
    for signal in ("speech", "noise", "tone"):
        stream, summary = honesty(range(100, 130), signal)
        words = "{:.0%} held, {:.1f} times as wide as need be"
        print(f"{signal}: stream {words.format(*stream)}; summary {words.format(*summary)}")


if __name__ == "__main__":
    main()
