"""miniSEED, SAC and StationXML, as they come from data centres."""

import copy
import pickle

import numpy as np
import obspy
import pytest

from benchmarks.seismic_scenes import SITE, START, as_inventory, as_stream, save
from rtfield.errors import InputError
from rtfield.hardware import SeismicFile, load_array
from rtfield.ready.inputs import source_settings
from tests.support.helpers import joined, ring, source_frames

PLACES = ring(5, 800.0)[:, :2]
RATE_HZ, COUNT = 20, 1200


def waves(times):
    """Five channels of whole periods, so that their means are 0."""
    return np.sin(2 * np.pi * np.outer(times, [0.5, 1, 1.5, 2, 3]) + np.arange(5))


TRUE = waves(np.arange(COUNT) / RATE_HZ)


@pytest.fixture
def stream():
    return as_stream(TRUE, RATE_HZ)


@pytest.fixture
def stations():
    return as_inventory(PLACES)


def read(path, array, **settings):
    """The frames that hold samples, and the warnings as one text."""
    path = path if isinstance(path, list) else str(path)
    block = SeismicFile(path=path, array=array and str(array), speed=5000, **settings)
    frames = [frame for frame in source_frames(block) if len(frame.data)]
    return frames, "\n".join(block.said)


def test_traces_are_matched_by_name_and_scaled(tmp_path, stream, stations):
    channel = stations[0][1][0]
    channel.response.instrument_sensitivity.value *= -4
    stream[1].data *= -4
    stations[0][2][0].dip, stream[2].data = 90, -stream[2].data
    stream.traces.reverse()
    frames, said = read(*save(tmp_path, stream, stations))
    np.testing.assert_allclose(joined(frames), TRUE[:, ::-1], atol=1e-3)
    np.testing.assert_allclose(frames[0].positions[:, :2], PLACES[::-1], atol=0.5)
    assert frames[0].site == pytest.approx(SITE, abs=1e-5)
    assert (frames[0].epoch_s, frames[0].heading_deg) == (START.timestamp, 90)
    assert said.endswith("reversed: XX.S2..BHZ, XX.S1..BHZ") and "\n" not in said
    np.testing.assert_allclose(
        load_array(str(tmp_path / "stations.xml")).positions[:, :2], PLACES, atol=0.5
    )


def test_other_instants_and_rates_come_onto_one_clock(tmp_path, stream, stations):
    for n, (late_s, rate_hz) in {1: (0.02, 20), 2: (0.013, 50), 0: (0, 10)}.items():
        stream[n] = as_stream(waves(late_s + np.arange(60 * rate_hz) / rate_hz), rate_hz)[n]
        stream[n].stats.starttime += late_s
    frames, said = read(*save(tmp_path, stream, stations))
    np.testing.assert_allclose(joined(frames)[20:1180], TRUE[20:1180], atol=5e-3)
    assert "resampled to the 20 Hz of the rest: XX.S0..BHZ, XX.S2..BHZ" in said
    assert "gaps" not in said


def test_gaps_stay_in_place_and_are_told(tmp_path, stream, stations):
    first = stream.pop(0)
    stream.extend([first.slice(START + 4, START + 9.95), first.slice(START + 14)])
    stream.cutout(START + 29.95, START + 40)
    frames, said = read(*save(tmp_path, stream.sort(), stations), chunk=100)
    numbers = np.concatenate([frame.start + np.arange(len(frame.data)) for frame in frames])
    assert numbers.tolist() == [*range(600), *range(800, COUNT)]
    expected = TRUE.copy()
    expected[:80, 0] = expected[200:280, 0] = 0
    np.testing.assert_allclose(joined(frames), expected[numbers], atol=1e-3)
    assert "gaps in XX.S0..BHZ" in said


@pytest.mark.parametrize("change", [0, 7])
def test_overlapping_files_are_joined(tmp_path, stream, stations, change):
    early, late = stream.slice(None, START + 40), stream.slice(START + 30).copy()
    late[3].data[:5] += change
    late.write(str(tmp_path / "a.ms"), format="MSEED")
    early.write(str(tmp_path / "XX.2024.122"), format="MSEED")
    _, xml = save(tmp_path, early, stations)
    assert source_settings([str(tmp_path / "XX.2024.122")], None)["input.type"] == "seismic_file"
    frames, said = read(tmp_path / "*", xml)
    np.testing.assert_allclose(joined(frames), TRUE, atol=1e-3)
    assert ("different values in XX.S3..BHZ" in said) if change else not said


def test_the_vertical_channel_of_the_right_epoch_is_taken(tmp_path, stream, stations):
    for code in ("BHN", "LHZ"):
        stream = as_stream(TRUE[:, 1:] * 3, RATE_HZ, code) + stream
    station = stations[0][4]
    station.channels.insert(0, old := copy.deepcopy(station[0]))
    old.latitude, old.end_date, station[1].start_date = 60.6, START - 99, START - 99
    frames, said = read(*save(tmp_path, stream, stations))
    np.testing.assert_allclose(joined(frames), TRUE, atol=1e-3)
    np.testing.assert_allclose(frames[0].positions[:, :2], PLACES, atol=0.5)
    assert said.startswith("the channel BHZ is used, and not LHZ, BHN")


def test_strangers_are_named_and_stations_can_be_chosen(tmp_path, stream):
    stations = as_inventory(np.r_[PLACES[:3], [[90e3, 0]], PLACES[3:]])
    stream += stream[3].copy()
    stream[-1].stats.station = "NEW"
    files = save(tmp_path, stream, stations)
    frames, said = read(*files)
    assert frames[0].channels == (0, 1, 2, 4)
    for words in ("no trace of XX.S5", "not list them: XX.NEW..BHZ", "other 4 stations: S3"):
        assert words in said
    for text, channels in {"S*": 5, "s[0-2]": 3, "XX.S?..BHZ,!S0": 4, "1-3": 3}.items():
        chosen = source_settings([str(files[0])], text)
        picks = {name: chosen.get(f"input.{name}") for name in ("stations", "channels")}
        assert len(read(*files, **picks)[0][0].positions) == channels
    with pytest.raises(InputError, match=r"no trace is named like 'GR\*'; there are XX.S0"):
        read(*files, stations=["GR*"])


def test_a_table_is_matched_by_names_or_else_in_order(tmp_path, stream, stations):
    traces, _ = save(tmp_path, stream, stations)
    rows = [f"{east},{north},S{n}" for n, (east, north) in enumerate(PLACES)][::-1]
    (table := tmp_path / "array.csv").write_text("\n".join(["x,y,station", *rows]))
    frames, said = read(traces, table)
    np.testing.assert_allclose(frames[0].positions[:, :2], PLACES)
    assert "rows are taken for" not in said
    np.savetxt(table, PLACES[::-1], delimiter=",", header="x,y", comments="")
    frames, said = read(traces, table, channels=[0, 1, 4])
    np.testing.assert_allclose(frames[0].positions[:, :2], PLACES[[4, 3, 0]])
    assert "rows are taken for XX.S0..BHZ, XX.S1..BHZ, XX.S4..BHZ" in said


def test_sac_files_bring_their_own_places(tmp_path, stream, stations):
    for trace, station in zip(stream, stations[0], strict=True):
        trace.stats.sac = obspy.core.AttribDict(stla=station.latitude, stlo=station.longitude)
        trace.write(str(tmp_path / trace.id), format="SAC")
    frames, _ = read(tmp_path, None)
    np.testing.assert_allclose(frames[0].positions[:, :2], PLACES, atol=1)
    np.testing.assert_allclose(joined(frames), 1000 * TRUE, atol=1)


def test_damage_is_told(tmp_path, stream, stations):
    traces, xml = save(tmp_path, stream, stations)
    whole = traces.read_bytes()
    traces.write_bytes(whole[:-1000])
    assert "damaged or cut off" in read(traces, xml)[1]
    garbled = bytearray(whole)
    garbled[9], garbled[72] = 0xA3, garbled[72] ^ 1  # a station's name, and Steim's check
    traces.write_bytes(garbled)
    assert "its name are garbled" in read(traces, xml)[1]
    traces.write_bytes(pickle.dumps(stream))  # which ObsPy would load, if it were left to guess
    with pytest.raises(InputError, match="damaged, or no miniSEED"):
        read(traces, xml)
    traces.write_bytes(whole)
    xml.write_bytes(xml.read_bytes().replace(b"Latitude", b"Lat"))
    with pytest.raises(InputError, match="lacks its latitude"):
        read(traces, xml)
    xml.write_bytes(xml.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged, or no StationXML"):
        read(traces, xml)
