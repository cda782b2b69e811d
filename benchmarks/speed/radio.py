"""Five channels of IQ at 2.4 MS/s, live: CPU time and latency, from stand-ins for both radios."""

import contextlib
import itertools
import socket
import struct
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np
import zmq
from scipy.signal import lfilter

from rtfield.array import SPEED_OF_LIGHT, direction
from rtfield.hardware import load_array

from ..measure import RTFIELD, measure

ARRAY, RATE_HZ, CARRIER_HZ = "kraken:0.25", 2_400_000, 433_000_000
EMITTERS = [(300, 40, 0), (-500, 160, 6), (725, 280, -6), (-100, 100, 3), (-850, 220, 10)]
"""Each one's offset in kHz, azimuth in degrees, and level over the whole band's noise in dB."""
SHORT_S, LONG_S = 5, 25


def scene(count: int) -> np.ndarray:
    """`count` samples (time, 5) of narrow-band FM voices."""
    rng, positions = np.random.default_rng(0), load_array(ARRAY).positions
    samples = (0.7 * rng.standard_normal((count, 10), np.float32)).view(np.complex64)
    for offset_khz, azimuth_deg, level_db in EMITTERS:
        voice = lfilter([1], [1, -0.998], rng.normal(size=count))
        cycles = np.cumsum(1e3 * offset_khz + 2500 * voice / voice.std()) / RATE_HZ
        cycles -= np.linspace(0, cycles[-1] % 1, count)  # so that it repeats without a click
        paths = (
            positions @ direction(azimuth_deg) * (CARRIER_HZ + 1e3 * offset_khz) / SPEED_OF_LIGHT
        )
        signal = 10 ** (level_db / 20) * np.exp(2j * np.pi * cycles)
        samples += np.outer(signal, np.exp(2j * np.pi * paths))
    return samples / 100


def _paced(length: int, over: threading.Event) -> Iterator[int]:
    """The numbers of frames of this `length`, each when its last sample would have come."""
    began = time.monotonic()
    for index in itertools.count():
        if over.wait(max(began + (index + 1) * length / RATE_HZ - time.monotonic(), 0)):
            return
        yield index


@contextlib.contextmanager
def _sending(work) -> Iterator[None]:
    (thread := threading.Thread(target=work, args=(over := threading.Event(),))).start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@contextlib.contextmanager
def kraken(samples: np.ndarray, length: int = 1 << 20) -> Iterator[list[object]]:
    """Heimdall's frames, by default of its usual 0.44 s. Gives the command's arguments."""
    payloads = [part.T.tobytes() for part in np.split(samples, len(samples) // length)]

    def serve(over: threading.Event) -> None:
        with contextlib.suppress(OSError), server.accept()[0] as client:
            # The first frame only describes the stream; the clock starts at the next request.
            for index in itertools.chain([-1], _paced(length, over)):
                if index < 0:
                    client.recv(64)
                header = bytearray(1024)
                fields = {
                    0: 0x2BF7B95A,
                    28: 5,
                    40: CARRIER_HZ,
                    56: RATE_HZ,
                    64: length,
                    84: index + 1,
                }
                for at, value in (fields | {100: 32, 236: 1, 240: 1, 1020: 7}).items():
                    struct.pack_into("<I", header, at, value)
                client.sendall(header)
                client.sendall(payloads[index % len(payloads)])
                if client.recv(64) != b"IQDownload":
                    return

    with socket.create_server(("127.0.0.1", 0)) as server, _sending(serve):
        server.settimeout(60)
        yield [f"kraken://127.0.0.1:{server.getsockname()[1]}"]


@contextlib.contextmanager
def gnuradio(samples: np.ndarray, length: int = 1 << 12) -> Iterator[list[object]]:
    """A PUB sink that passes tags."""
    payloads = [part.tobytes() for part in np.split(samples, len(samples) // length)]

    def serve(over: threading.Event) -> None:
        for index in _paced(length, over):
            header = struct.pack("<HBQQ", 0x5FF0, 1, index * length, 0)
            sink.send(header + payloads[index % len(payloads)])

    with zmq.Context() as context, context.socket(zmq.PUB) as sink:
        sink.linger, port = 0, sink.bind_to_random_port("tcp://127.0.0.1")
        with _sending(serve):
            yield [f"tcp://127.0.0.1:{port}", "--sample-rate", RATE_HZ, "--frequency", CARRIER_HZ]


def main() -> None:
    """Print each radio's figures. The CPU time is a long run's less a short one's."""
    samples = scene(1 << 21)
    radios = {"kraken": kraken, "gnuradio": gnuradio}
    for name in sys.argv[1:] or radios:
        costs = []
        for seconds in (SHORT_S, LONG_S):
            with radios[name](samples) as source:
                options = ["--array", ARRAY, "--json", "--duration", seconds]
                costs.append(measure(*RTFIELD, "locate", *source, *options))
        short, long = (cost.lines[-1] for cost in costs)
        found = sorted(round(source["azimuth_deg"], 1) for source in long["sources"])
        share = (costs[1].cpu_s - costs[0].cpu_s) / (
            long["signal_seconds"] - short["signal_seconds"]
        )
        print(
            f"{name}: {share:.2f} CPU s per s, latency {long['latency_ms']} ms, "
            f"{long['lost_samples']} samples lost, {costs[1].memory_mb:.0f} MB, sources at {found}"
        )


if __name__ == "__main__":
    main()
