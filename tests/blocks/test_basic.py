"""The everyday blocks, against SciPy's offline results and in whole graphs."""

import asyncio
import dataclasses
import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from scipy import signal

from rtfield import Block, Graph, InputError, RunError, Samples, Waveforms, blocks, hardware
from rtfield.array import Emitter, Scene
from rtfield.flow.drawing import mermaid
from rtfield.testing import chunked, run_block
from tests.support.helpers import degrees_apart, frames_of, joined, locating, ring, rtfield

RATE = 48_000


def noise(count=6000, channels=3, iq=False):
    values = np.random.default_rng(1).normal(size=(count, channels * (1 + iq))).astype(np.float32)
    return values.view(np.complex64) if iq else values


def ragged(data, rate_hz=RATE, start=0, **fixed):
    """Frames of many lengths, with empty ones and single samples among them."""
    ends = [0, 1, 1, 2, *np.sort(np.random.default_rng(2).integers(2, len(data), 30)), len(data)]
    return [
        Samples(data=data[a:b], start=start + int(a), rate_hz=rate_hz, **fixed)
        for a, b in itertools.pairwise(ends)
    ]


def pushing(data, rate_hz=RATE, **settings):
    source = hardware.Push(rate_hz=rate_hz, **settings)
    source.feed(data)
    return source


def butter(*design):
    return lambda x: signal.sosfilt(signal.butter(4, *design, fs=RATE, output="sos"), x, axis=0)


def resampled(up, down):
    return lambda x: signal.resample_poly(x.astype(np.result_type(x, float)), up, down)


TIMES = np.arange(6000)[:, None] / RATE
CASES = [
    (blocks.Gain(db=-20), False, lambda x: x / 10),
    (blocks.Select(channels=[2, 0]), False, lambda x: x[:, [2, 0]]),
    (blocks.Bandpass(band_hz=(300, 3400)), False, butter([300, 3400], "bandpass")),
    (blocks.Bandpass(band_hz=(0, 3400)), False, butter(3400)),
    (blocks.Bandpass(band_hz=(20, 1e9)), False, butter(20, "highpass")),
    (blocks.Resample(rate_hz=16_000), False, resampled(1, 3)),
    (blocks.Resample(rate_hz=44_100), False, resampled(147, 160)),
    (blocks.Resample(rate_hz=120_000), True, resampled(5, 2)),
    (blocks.Resample(rate_hz=100), True, resampled(1, 480)),
    (blocks.Resample(rate_hz=RATE), False, lambda x: x),
    (blocks.Shift(offset_hz=-7000.5), True, lambda x: x * np.exp(2j * np.pi * 7000.5 * TIMES)),
    (
        blocks.Bandpass(band_hz=(1e8 - 9000, 1e8 - 5000)),
        True,
        lambda x: butter(2000)(x * (turn := np.exp(2j * np.pi * 7000 * TIMES))) / turn,
    ),
]


@pytest.mark.parametrize(("block", "iq", "offline"), CASES, ids=[repr(c[0]) for c in CASES])
def test_a_block_equals_the_offline_result_for_any_chunks(block, iq, offline):
    data, carrier_hz = noise(iq=iq), 1e8 if iq else None
    whole = run_block(block, chunked(data, RATE, len(data), carrier_hz=carrier_hz))
    pieces = run_block(block, ragged(data, carrier_hz=carrier_hz))
    np.testing.assert_allclose(joined(whole), offline(data), atol=3e-6)
    np.testing.assert_array_equal(joined(pieces), joined(whole))
    assert joined(pieces).dtype == data.dtype
    assert [f.start for f in pieces] == [0, *np.cumsum([len(f.data) for f in pieces[:-1]])]


@pytest.mark.parametrize("rate_hz", [16_000, 44_100, 96_000])
def test_resampling_keeps_times_and_gaps_and_counts_a_loss_once(rate_hz):
    tone = np.sin(2 * np.pi * 997 * np.arange(20_000) / RATE)[:, None].repeat(2, axis=1)
    graph = Graph()
    graph.add("input", source := hardware.Push(rate_hz=RATE))
    graph.add("resample", blocks.Resample(rate_hz=rate_hz), "input")
    source.push(tone[:7001])
    source.push(tone[10_003:], lost=3002)
    source.end()
    with graph.start() as run:
        frames = list(run)
    (after,) = (frame for frame in frames if frame.gap)
    assert after.time == pytest.approx(10_003 / RATE, abs=1 / rate_hz)
    times = np.concatenate([f.time + np.arange(len(f.data)) / rate_hz for f in frames])
    inner = np.abs(times[:, None] * RATE - [0, 7001, 10_003, 20_000]).min(axis=1) > 40
    expected = np.sin(2 * np.pi * 997 * times)
    np.testing.assert_allclose(joined(frames)[inner, 0], expected[inner], atol=2e-3)
    assert run.summary.lost_samples == 3002


def test_a_gap_too_short_for_the_new_rate_is_marked_after_it():
    pieces = [
        Samples(data=noise(101), rate_hz=RATE),
        Samples(data=noise(), start=104, rate_hz=RATE),
    ]
    pieces[1] = dataclasses.replace(pieces[1], gap=True)
    frames = run_block(blocks.Resample(rate_hz=3000), pieces)
    assert [frame.start for frame in frames if frame.gap] == [7]


def voices(data, columns):
    """Frames of 2000 samples, each with these columns of `data`, whose ids count from 1."""
    ids = [tuple(column + 1 for column in kept) for kept in columns]
    return [
        Waveforms(data=part[:, kept], start=2000 * n, rate_hz=RATE, ids=ids[n], kept=())
        for n, (part, kept) in enumerate(zip(np.split(data, len(ids)), columns, strict=True))
    ]


@pytest.mark.parametrize(
    "block", [blocks.Bandpass(band_hz=(300, 3400)), blocks.Resample(rate_hz=8000)], ids=repr
)
def test_a_voice_is_filtered_without_a_click_as_others_come_and_go(block):
    data = noise(8000)
    data[:2000] = 0
    frames = run_block(block, voices(data, [[], [0], [1, 0], [0, 2]]))
    first = np.concatenate([frame.data[:, frame.ids.index(1)] for frame in frames[1:]])
    whole = joined(run_block(block, chunked(data, RATE)))
    np.testing.assert_array_equal(first, whole[frames[1].start :, 0])


def test_selecting_among_voices_waits_for_them_to_come():
    frames = run_block(blocks.Select(channels=[1]), voices(noise(), [[], [0], [0, 2]]))
    assert [(frame.ids, frame.data.shape[1]) for frame in frames] == [((), 0), ((), 0), ((3,), 1)]


def test_resampling_keeps_what_is_known_of_an_echo():
    left = np.arange(13.0)  # in bands 2 kHz apart
    frame, *_ = run_block(blocks.Resample(rate_hz=16_000), chunked(noise(), RATE, echo_left=left))
    np.testing.assert_allclose(frame.echo_left, left[:5])


def test_a_band_that_a_retune_leaves_behind_follows_the_carrier(caplog):
    data, block = noise(iq=True), blocks.Bandpass(band_hz=(1e8 + 1000, 1e8 + 5000))
    tunings = [(0, 1e8), (6000, 2e8)]
    frames = [Samples(data=data, start=n, rate_hz=RATE, carrier_hz=hz) for n, hz in tunings]
    before, after = run_block(block, frames)
    np.testing.assert_array_equal(after.data, before.data)
    assert "follows the carrier" in caplog.text


def test_a_value_that_is_not_finite_spoils_only_its_own_sample():
    data = noise()
    data[100, 1] = np.nan
    result = joined(run_block(blocks.Bandpass(band_hz=(300, 3400)), ragged(data)))
    assert np.argwhere(~np.isfinite(result)).tolist() == [[100, 1]]


def test_a_radio_channel_is_still_located_after_all_of_them():
    positions, wanted = ring(6, 0.3), Emitter(azimuth_deg=70, power=1, signal="tone", tone_hz=55e3)
    other = Emitter(azimuth_deg=200, power=1, signal="tone", tone_hz=-90e3)
    data = Scene(positions, [wanted, other], 250e3, speed=3e8, carrier_hz=433e6, noise=0.01).read(
        100_000
    )
    source = {"type": "push", "array": positions, "rate_hz": 250e3, "carrier_hz": 433e6}
    graph = locating({f"input.{key}": value for key, value in source.items()}, "radio")
    graph["input"].feed(data)
    graph.insert("select", blocks.Select(channels=[5, 0, 1, 3, 2]), after="input")
    graph.insert("shift", blocks.Shift(offset_hz=60e3), after="select")
    graph.insert("resample", blocks.Resample(rate_hz=50e3), after="shift")
    (found,) = frames_of(graph)[-1].seen
    assert degrees_apart(found.azimuth_deg, 70) < 0.5
    assert np.mean(found.band_hz) == pytest.approx(433.055e6, abs=500)


def test_selecting_keeps_the_channels_numbers_and_faults():
    fields = {"positions": ring(3, 1), "channels": (4, 5, 6), "absent": (2,)}
    frame = run_block(blocks.Select(channels=[2, 0]), chunked(noise(), RATE, **fields))[0]
    assert (frame.channels, frame.all_channels, frame.absent) == ((6, 4), (4, 5, 6), (0,))


def test_merging_joins_geometry_and_a_gap_in_one_is_a_gap_in_all(caplog):
    data, pair = noise(channels=4), np.array([[0, 0, 0], [0.1, 0, 0]])
    left = ragged(data[:, :2], positions=pair)
    right = [f for f in chunked(data[:5000, 2:], RATE, 500, positions=pair) if f.start != 1000]
    frames = run_block(blocks.Merge(origins_m=[(0, 0, 0), (0, 1, 0)]), left, right)
    np.testing.assert_array_equal(joined(frames), data[np.r_[:1000, 1500:5000]])
    np.testing.assert_array_equal(frames[-1].positions, [*pair, *(pair + np.eye(3)[1])])
    assert [frame.start for frame in frames if frame.gap] == [1500]
    assert [r.message[:20] for r in caplog.records] == ["input 2 ends 0.0208 "]


@pytest.mark.parametrize(
    ("block", "second", "words"),
    [
        (blocks.Select(channels=[3]), None, "none is number 3"),
        (blocks.Select(channels=[1, 1]), None, "each channel once"),
        (blocks.Bandpass(band_hz=(3e4, 4e4)), None, "from 0 to 24000 Hz"),
        (blocks.Bandpass(band_hz=(900, 300)), None, "holds none"),
        (blocks.Resample(rate_hz=48_000.01), None, "simpler ratio"),
        (blocks.Shift(offset_hz=1e8), None, "counts from the carrier"),
        (blocks.Trigger(path="a.wav"), None, "set level_db"),
        (blocks.Trigger(path="a.mp3", level_db=0), None, "end its name with"),
        (blocks.Merge(), {"rate_hz": 8000}, "resample one"),
        (blocks.Merge(), {"rate_hz": RATE, "carrier_hz": 1e8}, "one carrier_hz"),
    ],
)
def test_what_a_block_cannot_do_it_explains(block, second, words):
    streams = [chunked(noise(), RATE)] + ([chunked(noise(), **second)] if second else [])
    with pytest.raises(InputError, match=words):
        run_block(block, *streams)


@pytest.mark.parametrize("chunk", [37, 4096, 100_000])
def test_two_claps_in_two_merged_streams_leave_two_files_with_their_pre_roll(tmp_path, chunk):
    data = noise(24_000, 4) / 1000
    data[[8000, 8900, 17_000], [0, 1, 3]] = 0.5
    (tmp_path / "clap-001.wav").write_text("an earlier run's")
    graph = Graph()
    graph.add("left", pushing(data[:, :2], 8000, chunk=chunk))
    graph.add("right", pushing(data[:, 2:], 8000, chunk=1000))
    graph.add("both", blocks.Merge(), ["left", "right"])
    rule = {"level_db": -20, "pre_roll_s": 0.25, "hold_s": 0.2}
    graph.add("claps", blocks.Trigger(path=tmp_path / "clap.wav", **rule), "both")
    summary = graph.run()
    assert (summary.complete, summary.lost_samples, summary.warnings) == (True, 0, [])
    earlier, *files = sorted(tmp_path.iterdir())
    assert earlier.read_text() == "an earlier run's"
    for file, (first, last) in zip(files, [(8000, 8900), (17_000, 17_000)], strict=True):
        kept = soundfile.read(file, dtype="float32")[0]
        np.testing.assert_array_equal(kept, data[first - 2000 : last + 1 + 1600])


def test_an_event_goes_on_in_a_new_file_when_the_channels_change(tmp_path, caplog):
    trigger = blocks.Trigger(path=tmp_path / "a.wav", level_db=20)
    assert not run_block(trigger, [])
    assert "there was no event" in caplog.text
    data = noise()
    data[3000, 0] = 100
    run_block(trigger, voices(data, [[], [0], [0, 1]]))
    files = sorted(tmp_path.iterdir())
    assert [soundfile.read(f, always_2d=True)[0].shape for f in files] == [(2000, 1), (2000, 2)]


def test_only_a_source_in_the_sector_is_an_event(tmp_path):
    positions, quiet = ring(6, 0.06), noise(16_000, 6) / 3000

    def burst(azimuth_deg):
        return Scene(positions, [Emitter(azimuth_deg=azimuth_deg, power=0.01)], 16_000).read(8000)

    data = np.concatenate([quiet, burst(200), quiet, quiet, burst(350), quiet, quiet])
    graph = locating({"input.type": "push", "input.array": positions, "input.rate_hz": 16_000})
    graph["input"].feed(data)
    trigger = blocks.Trigger(path=tmp_path / "door.mcap", sector_deg=(300, 60))
    graph.add("door", trigger, ["input", "tracks"])
    graph.run()
    (file,) = tmp_path.iterdir()
    frames = run_block(hardware.McapFile(path=file))
    assert frames[0].time == pytest.approx(3.5 - 0.5, abs=0.15)
    assert frames[-1].end == pytest.approx(4 + 0.5, abs=0.25)
    assert not any(frame.gap for frame in frames)


class Making(Block):
    def process(self, samples: Samples) -> Samples | None:
        return self.make(samples)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda s: s.with_data(s.data[::2]), "skips samples"),
        (lambda s: dataclasses.replace(s, data=s.data[::2], rate_hz=RATE / 2), "skips samples"),
        (lambda s: Samples(data=s.data, rate_hz=RATE), "goes back"),
        (lambda s: s.following(s, data=s.data[::2], rate_hz=RATE / 2, start=s.start // 2), ""),
        (lambda s: None if s.start == 1024 else s, ""),
        (lambda s: s.with_data(s.data[:0]) if s.start == 1024 else s, ""),
        (lambda s: s.since(s.time + 0.01), ""),
        (lambda s: None if s.start % 2048 else dataclasses.replace(s, rate_hz=RATE / 2), "skips"),
    ],
)
def test_a_block_that_leaves_start_inconsistent_is_told_so(make, words, caplog):
    block = Making()
    block.make = make
    run_block(block, [frame for frame in chunked(noise(), RATE) if frame.start != 4096])
    assert words in caplog.text if words else not caplog.text


def test_a_run_in_a_coroutine_leaves_the_loop_free_and_raises_its_failure():
    async def consume(graph, source):
        async def feed():
            for piece in np.split(noise(), 3):
                await asyncio.sleep(0.01)
                source.push(piece)
            source.end()

        async with graph.start() as run, asyncio.timeout(30):
            feeding = asyncio.create_task(feed())
            frames = [frame async for frame in run]
        await feeding
        return frames

    graph = Graph()
    graph.add("input", source := hardware.Push(rate_hz=RATE))
    np.testing.assert_array_equal(joined(asyncio.run(consume(graph, source))), noise())
    graph = Graph()
    graph.add("input", source := hardware.Push(rate_hz=RATE))
    graph.add("failing", block := Making(), "input")
    block.make = lambda samples: 1 / 0
    with pytest.raises(RunError, match="failing"):
        asyncio.run(consume(graph, source))


def test_two_tasks_share_a_runs_frames_and_both_see_its_end():
    async def count(run):
        return sum([len(frame.data) async for frame in run])

    async def share():
        graph = Graph()
        graph.add("input", pushing(noise(), chunk=100))
        async with graph.start() as run, asyncio.timeout(10):
            return await asyncio.gather(count(run), count(run))

    assert sum(asyncio.run(share())) == 6000


def test_a_graph_is_drawn_with_its_names_as_text():
    lines = rtfield("check", "survey", "--draw").stdout.splitlines()
    assert lines[0] == "flowchart LR"
    assert [sum(arrow in line for line in lines) for arrow in (" --> ", "-->|", "-.->")] == [
        0,
        2,
        1,
    ]
    graph, name = Graph(), '<b>"x"</b> & end]'
    graph.add(name, hardware.Push(rate_hz=1))
    graph.add("unfinished", blocks.Merge(), [name, "not there yet"])
    assert 'b1["#60;b#62;#34;x#34;#60;#47;b#62; #38; end#93;<br>Push"]' in mermaid(graph)
    texts = [each.text for each in ElementTree.fromstring(graph._repr_svg_()).iter() if each.text]
    assert texts == [name, "Push", "unfinished", "Merge"]
