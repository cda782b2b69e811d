"""GNU Radio's sinks and KrakenSDR's server."""

import json

import numpy as np
import pytest
import zmq

from rtfield import Graph, InputError, Samples
from rtfield.blocks import Separate, Stft
from rtfield.hardware import GnuRadio, Kraken, RawPcm
from rtfield.hardware.radio.gnuradio_messages import Reader, Tag, split_tagged
from rtfield.testing import chunked, run_block
from tests.support.helpers import Command, degrees_apart, free_port, joined, locating, wait_for
from tests.support.radios import (
    ANTENNAS,
    RATE,
    Heimdall,
    heimdall,
    heimdall_frame,
    signal,
    sink,
    tagged,
)

PAYLOAD = (np.arange(32) + 1j * np.arange(32)[::-1]).reshape(8, 4)


@pytest.fixture(scope="module")
def captured(data):
    return json.loads((data / "gnuradio-messages.json").read_text())


def received(block, count):
    """Frames until that many samples have come, and the run's summary."""
    graph, frames = Graph(), []
    graph.add("radio", block)
    with graph.start(duration_s=30) as run:
        for frame in run:
            frames.append(frame)
            if sum(len(each.data) for each in frames) >= count:
                break
    return frames, run.summary


def receiver(address, **settings):
    return GnuRadio(
        address=address, array=ANTENNAS, **{"rate_hz": RATE, "carrier_hz": 1e8} | settings
    )


@pytest.mark.parametrize(
    "name", ["push_plain", "pub_plain", "pub_key", "push_tags_empty", "pub_tags"]
)
def test_captured_messages_decode(captured, name):
    message = [bytes.fromhex(part) for part in captured[name]]
    with sink(zmq.PUSH if "push" in name else zmq.XPUB, [message]) as address:
        frames, _ = received(receiver(address), 8)
    np.testing.assert_array_equal(joined(frames), PAYLOAD)
    assert frames[-1].carrier_hz == (433.92e6 if name == "pub_tags" else 1e8)


def test_captured_tags_and_values_decode(captured):
    assert split_tagged(bytes.fromhex(captured["pub_tags"][0]))[1] == [
        Tag(0, "rx_time", [1_700_000_000, 0.25]),
        Tag(2, "rx_freq", 433.92e6),
        Tag(3, "n", 7),
    ]
    readers = {name: Reader(bytes.fromhex(text)) for name, text in captured["pmt"].items()}
    values = {name: reader.pmt() for name, reader in readers.items()}
    assert not any(reader.rest for reader in readers.values())
    assert values.pop("f32vec").tolist() == [1, 2]
    assert values == {
        "true": True, "false": False, "nil": None, "int64": 1 << 40, "complex": 1 + 2j,
        "pair": (True, False), "dict": [("a", 1)], "vector": [True, True],
    }  # fmt: skip


def test_a_rep_sink_is_asked_for_each_message():
    with sink(zmq.REP, [PAYLOAD.astype("<c8").tobytes()] * 5) as address:
        frames, _ = received(receiver(address), 40)
    np.testing.assert_array_equal(joined(frames), np.tile(PAYLOAD, (5, 1)))


def test_tags_count_what_is_lost_and_a_bad_message_ends_nothing():
    part = signal(0, 1e8, 100)
    messages = [
        tagged(5000, part),
        tagged(5130, part),
        tagged(5230, part)[:-3],
        b"?",
        tagged(5330, part),
    ]
    with sink(zmq.PUSH, messages) as address:
        frames, summary = received(receiver(address), 300)
    assert [frame.start for frame in frames] == [0, 130, 330]
    assert summary.lost_samples == 130
    assert any("left out" in warning for warning in summary.warnings)


def test_the_wrong_vector_length_says_what_to_pass():
    with (
        sink(zmq.PUSH, [bytes(24)] * 3) as address,
        pytest.raises(InputError, match="--stream-channels"),
    ):
        received(receiver(address), 1)


def bearings(run, count):
    """Each carrier's last bearing, once there are results for that many."""
    found = {}
    for frame in run:
        for source in frame.sources[:1]:
            found[round(3e8 / frame.wavelength_m, -7)] = source.azimuth_deg, source.elevation_deg
        if len(found) == count:
            break
    return found


def test_a_retune_steers_the_chain_anew_and_its_band_with_it():
    samples = np.r_[signal(70, 300e6, 30_500), signal(70, 600e6, 29_500)]
    tags = {0: [(0, "rx_rate", RATE), (0, "rx_freq", 300e6)], 30_000: [(30_500, "rx_freq", 600e6)]}
    messages = [tagged(n, samples[n : n + 1000], tags.get(n, ())) for n in range(0, 60_000, 1000)]
    with sink(zmq.PUSH, messages) as address:
        settings = {"input.type": "gnuradio", "input.address": address, "input.array": ANTENNAS}
        graph = locating(settings | {"stft.band_hz": (299.98e6, 300.02e6)}, "radio")
        with graph.start(duration_s=30) as run:
            found = bearings(run, 2)
    assert found.keys() == {300e6, 600e6}
    np.testing.assert_allclose(list(found.values()), [[70, 30]] * 2, atol=2)
    assert any("band follows the retune" in warning for warning in run.summary.warnings)


def test_a_band_that_a_retune_leaves_within_the_signal_stays():
    frames = [
        Samples(
            data=signal(0, hz, 256),
            start=256 * n,
            rate_hz=RATE,
            carrier_hz=hz,
            positions=ANTENNAS,
            speed=3e8,
        )
        for n, hz in enumerate([1e8, 1e8 + RATE / 4])
    ]
    first, second = run_block(Stft(band_hz=(1e8, 1e8 + 1e4)), frames)
    np.testing.assert_allclose(first.frequencies_hz, second.frequencies_hz)


def test_listening_loses_nothing_at_a_retune():
    frames = []
    for n, hz in enumerate([3e8, 6e8]):
        parts = chunked(signal(70, hz, 3000), RATE, carrier_hz=hz, positions=ANTENNAS, speed=3e8)
        frames += [Samples.following(part, start=part.start + 3000 * n) for part in parts]
    results = run_block(Separate(towards_deg=[(70, 30)]), frames)
    numbers = np.concatenate([frame.start + np.arange(len(frame.data)) for frame in results])
    assert numbers.tolist() == list(range(6000))
    assert {frame.carrier_hz for frame in results if frame.start < 3000} == {3e8}


def test_kraken_leaves_out_and_counts_what_is_not_antenna_data():
    part = signal(0, 433e6, 1000)
    first = [
        heimdall_frame(7, part, kind=3),
        heimdall_frame(8, part),
        heimdall_frame(9, part[:0], kind=1),
        heimdall_frame(10, part, synced=0),
        heimdall_frame(12, part, carrier_hz=440e6, overdrive=0b100),
    ]
    with heimdall(first, [heimdall_frame(0, part)]) as address:
        frames, summary = received(Kraken(address=address, array=ANTENNAS), 3000)
    np.testing.assert_array_equal(joined(frames), np.tile(part, (3, 1)))
    assert [(frame.start, frame.carrier_hz) for frame in frames[:2]] == [(0, 433e6), (3250, 440e6)]
    assert frames[2].start > 4250 + 0.4 * RATE  # the outage, by the clock
    assert summary.lost_samples == frames[2].start - 2000
    said = " ".join(summary.warnings)
    assert all(text in said for text in ("calibrating", "channel 2 clips", "is lost"))


def test_the_command_takes_a_bearing_from_a_kraken(tmp_path):
    np.savetxt(tmp_path / "a.csv", ANTENNAS)
    parts = np.split(signal(200, 433e6, 60_000), 3)
    with (
        heimdall([heimdall_frame(*pair) for pair in enumerate(parts)]) as address,
        Command("locate", f"kraken://{address}", "--array", tmp_path / "a.csv") as command,
    ):
        wait_for(lambda: len(command.lines) > 3, 90)
    (source,) = command.lines[-1]["sources"]
    assert degrees_apart(source["azimuth_deg"], 200) < 1


@pytest.mark.paced
@pytest.mark.parametrize("clock_s", [0, 3600], ids=["the same clock", "another clock"])
def test_a_krakens_stale_frames_are_passed_over_and_its_burst_is_counted_as_it_lasts(clock_s):
    with Heimdall(burst_after=7, clock_s=clock_s) as server:
        graph = Graph()
        graph.add("radio", Kraken(address=server.address, array=ANTENNAS))
        with graph.start(duration_s=2.5) as run:
            frames = list(run)
    assert frames[0].start == 0
    assert run.summary.lost_samples == Heimdall.BURST * Heimdall.LENGTH // 4
    assert run.summary.signal_seconds + run.summary.lost_samples / RATE == pytest.approx(2.5)
    assert server.farewells == [b"q"]


@pytest.mark.paced
def test_ctrl_c_leaves_heimdall_alive(tmp_path):
    np.savetxt(tmp_path / "a.csv", ANTENNAS)
    with Heimdall() as server:
        for _ in range(2):
            with Command(
                "locate", f"kraken://{server.address}", "--array", tmp_path / "a.csv"
            ) as run:
                run.finds(1)
            assert run.lines[-1]["lost_samples"] < RATE
    assert server.farewells == [b"q", b"q"]


def test_no_kraken_there_says_so():
    with pytest.raises(InputError, match=r"no KrakenSDR answers.*refused"):
        received(Kraken(address=f"127.0.0.1:{free_port()}", array=ANTENNAS), 1)


def test_a_wrong_vector_length_is_told_from_the_tags():
    wide = np.zeros((len(ANTENNAS) * 100, len(ANTENNAS) + 1), "<c8")
    with sink(zmq.PUSH, [tagged(n * len(wide), wide) for n in range(20)]) as address:
        graph = Graph()
        graph.add("input", GnuRadio(address=address, array=ANTENNAS, rate_hz=RATE, carrier_hz=1e8))
        with pytest.raises(InputError, match=f"sends {len(ANTENNAS) + 1} channels"):
            graph.run(duration_s=30)


@pytest.mark.parametrize("zero", [127.5, 128])
def test_unsigned_iq_has_no_offset_wherever_its_zero_is(tmp_path, zero):
    values = np.round(zero + 20 * signal(70, 433e6, 50_000).view("f4"))
    values.astype("u1").tofile(path := tmp_path / "a.cu8")
    block = RawPcm(path=path, format="cu8", array=ANTENNAS, rate_hz=RATE, carrier_hz=433e6)
    assert abs(joined(run_block(block)).mean()) < 0.1 / 128
    with pytest.raises(InputError, match="real samples, which have no --frequency"):
        run_block(RawPcm(**block.settings | {"format": "u8"}))
