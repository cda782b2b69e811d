"""Geometry as people keep it: the right positions, a remark, or a question."""

import json
import time

import numpy as np
import openpyxl
import pytest
import scipy.io

from rtfield import Graph, InputError
from rtfield._io.table import totals
from rtfield.array import Emitter, Scene
from rtfield.hardware import Calibrate, load_array
from rtfield.testing import run_block
from tests.conftest import need
from tests.support.helpers import (
    found_in,
    frames_of,
    json_lines,
    record,
    ring,
    rtfield,
    source_frames,
)

KITE = np.array([[50, 0, 0], [0, 30, 5], [-20, 0, 0], [0, -40, 10]]) / 1000


def written(heading, row, scale=1, order=range(4)):
    rows = (row.format(n=n + 1, x=x, y=y, z=z) for n in order for x, y, z in [KITE[n] * scale])
    return "\n".join([heading, *rows, ""])


FILES = {
    "meters": written("x (meters),y (metres),z [Meter]", "{x},{y},{z}"),
    "coordinates": written(
        "X-coordinate (cm);Y-coordinate (cm);Z-coordinate (cm)", "{x};{y};{z}", 100
    ),
    "inches": written("xpos [in],ypos [in],zpos [in]", "{x},{y},{z}", 1 / 0.0254),
    "one unit": written("x,y,z (mm)", "{x},{y},{z}", 1000),
    "a row of units": written("mic,x,y,z\n,mm,mm,mm", "{n},{x},{y},{z}", 1000),
    "units in brackets": written("x y z\n[cm] [cm] [cm]", "{x} {y} {z}", 100),
    "write.table": written('"x" "y" "z"', '"{n}" {x} {y} {z}'),
    "write.table, named": written('"y"\t"x"\t"z"', '"mic {n}"\t{y}\t{x}\t{z}'),
    "write.table, a matrix": written('"V1" "V2" "V3"', '"{n}" {x} {y} {z}'),
    "write.csv": written('"","x","y","z"', '"{n}",{x},{y},{z}'),
    "numpy's heading": written("# z, y, x", "{z} {y} {x}"),
    "numpy's, with units": written("# x (mm) y (mm) z (mm)", "{x},{y},{z}", 1000),
    "a comment of units": written("# x y z\n# cm cm cm", "{x} {y} {z}", 100),
    "units above": written("cm,cm,cm\nx,y,z", "{x},{y},{z}", 100),
    "a column of units": written("x,y,z,Unit", "{x},{y},{z},cm", 100),
    "units with no heading": written("x,y,z", "{x},{y},{z},cm", 100),
    "in cm": written("# x y z in cm", "{x} {y} {z}", 100),
    "in cm, turned": written("# z y x in cm", "{z},{y},{x}", 100),
    "units: mm": written("# Units: mm", "{x},{y},{z}", 1000),
    "a heading above": written("mic;Position [mm];;;Cable (m)\n;x;y;z;", "{n};{x};{y};{z}", 1000),
    "prefixed": written("# mic_y_mm mic_x_mm mic_z_mm", "{y} {x} {z}", 1000),
    "another thing's unit": written("# CM4 array, 50 mm wide, accuracy in mm", "{x},{y},{z}"),
    "a date": written("# positions of dd-mm-yyyy", "{x},{y},{z}"),
    "average quality": written("mic,x,y,z,quality", "{n},{x},{y},{z},average"),
    "average, unlabelled": written("x,y,z,fit", "{x},{y},{z},good").replace("good", "average", 1),
    "hashed names": written("name,x,y,z", "#{n},{x},{y},{z}"),
    "hashed among names": written("name,x,y,z", "#{n},{x},{y},{z}").replace("#3", "ref"),
    "commented out": written("x,y,z\n# 0.1,0,0\n#0.2,0,0", "{x},{y},{z}"),
    "names in no order": written("name,x,y,z", "L{n},{x},{y},{z}").replace("L3", "R1"),
}
SHUFFLED = [2, 0, 3, 1]
REMARKED = {
    **{
        name: written(f"{name};x;y;z", "{n};{x};{y};{z}", order=SHUFFLED)
        for name in ("channel_id", "Input", "Kanal", "ADC channel", "Mikrofon")
    },
    **{
        label: written("mic,x,y,z", "{n},{x},{y},{z}") + f"{label},0.0075,-0.0025,0.0038\n"
        for label in (
            "Total 4 mics",
            "Mean position",
            "Centroid",
            "Centre of mass",
            "Mean xy",
            "-",
            "",
        )
    },
    "unsorted names": written("name,x,y,z", "mic{n},{x},{y},{z}", order=SHUFFLED),
    "a sum with no label": written("x,y,z,name", "{x},{y},{z},m{n}") + "0.03,-0.01,0.015\n",
    "a sum among notes": written("x,y,z,note", "{x},{y},{z},ok") + "0.03,-0.01,0.015,sum\n",
    "an index with a gap": written("", "{n} {x} {y} {z}").replace("\n4 ", "\n6 "),
    "a hashed index": written("", "#{n},{x},{y},{z}"),
    "hashed among numbers": written("id,x,y,z\n#9,1,0,0", "{n},{x},{y},{z}"),
    "a title's unit": written("All positions are in millimetres\nx,y,z", "{x},{y},{z}", 1000),
    "a former unit": written("# positions converted from mm", "{x},{y},{z}"),
    "initials": written("# layout by MM", "{x},{y},{z}"),
    "a note beside": written("x,y,z", "{x},{y},{z}").replace("0.005", "0.005,,mean,0.04"),
    "unsorted": written("mic,x,y,z", "{n},{x},{y},{z}", order=[2, 0, 1, 3]),
    "unsorted labels": written("x,y,z,Sensor ID", "{x},{y},{z},M{n}", order=[3, 2, 0, 1]),
    "index": written("", "{n},{x},{y},{z}"),
    "unsorted index": written("", "{n}.0 {x} {y} {z}", order=[1, 0, 3, 2]),
    "a total": written("name,x,y,z", "m,{x},{y},{z}") + "Total,0.03,-0.01,0.015\n",
    "a mean": written("x;y;z;note", "{x};{y};{z};") + "0.0075;0;0;Mittelwert\n",
}


@pytest.mark.parametrize("name", FILES | REMARKED)
def test_each_spelling_gives_the_positions(tmp_path, name):
    (path := tmp_path / "a.txt").write_text((FILES | REMARKED)[name])
    array = load_array(str(path))
    np.testing.assert_allclose(array.positions, KITE, atol=1e-12)
    assert len(array.remarks) == (name in REMARKED)


def test_numbers_in_the_first_of_three_columns(tmp_path):
    def read(text):
        (tmp_path / "a.csv").write_text(text)
        return load_array(str(tmp_path / "a.csv")).positions.tolist()

    assert read("1,5,0\n2,0,5\n3,-5,0\n") == [[5, 0, 0], [0, 5, 0], [-5, 0, 0]]
    assert read("0,0,9\n1,0,9\n2,0,9\n") == [[0, 0, 9], [1, 0, 9], [2, 0, 9]]
    with pytest.raises(InputError, match="first column x, or the sensors' numbers"):
        read("1,0.0,0\n2,0.1,0\n3,0.2,0\n")


def loaded(folder, text):
    (folder / "a.csv").write_text(text.replace(" / ", "\n"))
    return load_array(str(folder / "a.csv"))


CROSS = [[0.05, 0, 0], [0, 0.05, 0], [-0.05, 0, 0], [0, -0.05, 0]]
WIDE = [[1.2, 0, 0], [0, -0.6005, 0]]


@pytest.mark.parametrize(
    ("text", "positions", "remark"),
    [
        ("0,0,0 / 1,0.5,0 / 2,0,0 / 3,0.5,0", [[0, 0, 0], [1, 0.5, 0], [2, 0, 0], [3, 0.5, 0]], ""),
        ("0,0,0 / 1,0.5,0 / 2,1,0", [[0, 0, 0], [1, 0.5, 0], [2, 1, 0]], "taken for x"),
        ("0,0,0 / 1,0.5,0.2 / 2,0,1", [[0, 0, 0], [1, 0.5, 0.2], [2, 0, 1]], "taken for x"),
        ("1,0.05,0 / 2,0,0.05 / 4,-0.05,0 / 5,0,-0.05", CROSS, "numbers, which are no plain"),
        ("1,0.05,0 / 2,0,0.05 / 9,-0.05,0 / 10,0,-0.05", CROSS, "the sensors' numbers"),
        ("Rig,2024 / name,x,y / #1,0.05,0 / #2,0,0.05", CROSS[:2], ""),
        ("type,x,y / good,0.05,0 / poor,0,0.05 / average,-0.05,0", CROSS[:3], ""),
        ("mic,x,y,note / 1,1,0 / 2,-1,0 / 3,0,0,average", [[1, 0, 0], [-1, 0, 0], [0, 0, 0]], ""),
        ("mic,x,y / 1,1,0 / 2,-1,0 / centre,0,0", [[1, 0, 0], [-1, 0, 0], [0, 0, 0]], "or mean"),
        ("# positions in mm of a ring with radius 50 / 50 0 / 0 50", CROSS[:2], "taken in mm"),
        (",x,y / 2,0.05,0 / 0,0,0.05 / 1,-0.05,0 / 3,0,-0.05", CROSS, "taken as they stand"),
        ("gain,x,y / 1.1,0.05,0 / 0.9,0,0.05", CROSS[:2], "z is 0, and the column 'gain'"),
        ("height,x,y / 0,0.05,0 / 0,0,0.05", CROSS[:2], ""),
        ("x,y,unit / 5,0,cm / 0,50,mm", CROSS[:2], ""),
        ("# x y / # cm mm / 5 0 / 0 50", CROSS[:2], ""),
        ("mic,x,y / 1,0.05,0 / 2,0,0.05 / ,-0.05,0", CROSS[:3], "no label, and is taken for a"),
        ('x (mm),y (mm) / "1,200",0 / 0,-600.5', WIDE, "'1,200' in line 2 is taken for 1200"),
        ("x (mm);y (mm) / 1.200;0 / 0;-600,5", WIDE, "'1.200' in line 2 is taken for 1200"),
        ("x (mm);y (mm) / 1.200,0;0 / 0;-600,5", WIDE, ""),
        ("x (mm);y (mm) / 1'200;0 / 0;-600.5", WIDE, ""),
        ("x (mm);y (mm) / 1.200;0 / 0;600", [[1.2, 0, 0], [0, 0.6, 0]], "taken for 1200"),
        ("x (mm),y (mm) / 1.125,0 / 0,600", [[0.001125, 0, 0], [0, 0.6, 0]], ""),
        ("x;y / 1,200;0 / 0;-0,6005", WIDE, ""),
        ("x;y / 1,200;0 / 0;-0.6005", WIDE, "taken for 1.2"),
        ("x;y / 1,200;0 / 0;2", [[1.2, 0, 0], [0, 2, 0]], ""),
    ],
)
def test_the_likelier_reading_is_taken_and_any_doubt_is_told(tmp_path, text, positions, remark):
    array = loaded(tmp_path, text)
    np.testing.assert_allclose(array.positions, positions)
    assert [remark in each for each in array.remarks] == [True] * bool(remark)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,name,height / 0,0,a,1 / 1,0,b,2", "'height'.*Head it z"),
        ("Elevation (m),x,y / 1,0,0 / 2,1,0", "'elevation.*Head it z"),
        ("x (m),y (m),unit / 0,0,cm / 1,0,cm", "line 2 is in cm, but the headings are in m"),
        ("x,y,unit / 0,0,yd / 1,0,yd", "unit 'yd' in line 2"),
        ("x,y,z / 0,0,0,cm / 1,0,0,mm", "line 3 has other units"),
        ("# r,theta / 0.05,0 / 0.05,90", "line 1 names angles"),
        ("x;y;z / 0;0;0 / 1;0;0;7", "line 3 has more values than columns; give each"),
    ],
)
def test_a_refusal_names_the_way_out(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)


@pytest.mark.parametrize("index", [[0, 1, 2, 3], [1, 2, 4, 5]])
@pytest.mark.parametrize("axes", [2, 3])
def test_an_index_in_a_matrix_is_no_coordinate(tmp_path, index, axes):
    matrix = np.c_[index, np.array(CROSS)[:, :axes]]
    np.save(tmp_path / "a.npy", matrix)
    scipy.io.savemat(tmp_path / "a.mat", {"mics": matrix})
    (tmp_path / "a.json").write_text(json.dumps(matrix.tolist()))
    for path in tmp_path.iterdir():
        array = load_array(str(path))
        np.testing.assert_allclose(array.positions, CROSS)
        assert "the sensors' numbers" in array.remarks[0]


def test_a_workbook_with_merged_headings_and_a_note(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["Mic", "Position (mm)"])
    sheet.append([None, "x", "y", "z"])
    sheet.merge_cells("B1:D1")
    sheet.merge_cells("A1:A2")
    for number in SHUFFLED:
        sheet.append([number, *1000 * KITE[number]])
    sheet["F4"], sheet["G4"], sheet["F8"] = "radius", 46.3, "measured twice"
    book.save(tmp_path / "a.xlsx")
    array = load_array(str(tmp_path / "a.xlsx"))
    np.testing.assert_allclose(array.positions, KITE)
    assert "the note beside the table in line 4" in array.remarks[0]


def test_totals_are_told_from_places():
    sums = {"All sites", "Average of sites", "ALL STATIONS", "Site average", "Total (4)", "All"}
    places = {"All Saints", "Mean Lane", "Sum Valley", "Total Station", "Centre", "ALL", "Summer"}
    assert totals(sums | places) == sums


@pytest.mark.parametrize("rows", [16_000, 200_000])
def test_a_long_table_under_a_long_title_is_refused_at_once(tmp_path, rows):
    start = time.process_time()
    with pytest.raises(InputError, match="2 to 4096 sensors"):
        loaded(tmp_path, "a note\n" * 190 + "1,2,3\n" * rows)
    assert time.process_time() - start < 2


def test_matrices_and_workbooks(tmp_path):
    np.save(tmp_path / "rows.npy", KITE)
    np.save(tmp_path / "columns.npy", KITE.T)
    scipy.io.savemat(tmp_path / "a.mat", {"mics": KITE.T, "c": 343})
    book = openpyxl.Workbook()
    for row in (["The kite"], [], ["Mic", "X", "Y", "Z"], [None, "mm", "mm", "mm"]):
        book.active.append(row)
    for number, point in enumerate(1000 * KITE):
        book.active.append([number, *point])
    book.save(tmp_path / "a.xlsx")
    for path in tmp_path.iterdir():
        np.testing.assert_allclose(load_array(str(path)).positions, KITE)


def test_a_bad_sensor_is_left_out_with_its_position_and_its_calibration(tmp_path):
    samples = Scene(ring(6, 0.05), [Emitter(azimuth_deg=250, elevation_deg=30)], 16_000).read(
        16_000
    )
    samples[:, 2] = np.random.default_rng(0).normal(size=16_000)
    (source,) = found_in(samples, ring(6, 0.05), channels=[5, 0, 1, 3, 4])[0].seen
    assert (source.azimuth_deg, source.elevation_deg) == pytest.approx((250, 30), abs=0.5)

    np.save(tmp_path / "a.npy", np.ones((99, 6)))
    (tmp_path / "gains.csv").write_text("gain\n2\n3\n4\n5\n")
    settings = {
        "type": "numpy_file",
        "path": tmp_path / "a.npy",
        "rate_hz": 9,
        "channels": [1, 2, 3],
    }
    graph = Graph.load(
        "locate", {f"input.{k}": v for k, v in settings.items()} | {"input.array": "respeaker-usb"}
    )
    (frame,) = run_block(Calibrate(path=tmp_path / "gains.csv"), source_frames(graph["input"]))
    assert frame.data[0].tolist() == [2, 3, 4]
    np.testing.assert_array_equal(frame.positions, load_array("respeaker-usb").positions[:3])


@pytest.mark.parametrize(
    ("axes", "facing", "speed", "truth"),
    [
        ([0, 1, 2], (0, 0, 1), 1482, (130, 10)),
        ([0, 2, 1], (0, -1, 0), 343, (300, 10)),
        ([2, 0, 1], (-1, 0, 0), 343, (150, -20)),
        ([0, 1, 2], (0, 0, -1), 343, (40, -35)),
    ],
    ids=["water", "wall", "another wall", "ceiling"],
)
def test_an_odas_configuration_gives_the_speed_and_the_side(tmp_path, axes, facing, speed, truth):
    positions = ring(6, speed / 7000)[:, axes]
    emitter = Emitter(azimuth_deg=truth[0], elevation_deg=truth[1])
    sound, _ = record(tmp_path, positions, [emitter], speed=speed)
    mics = ", ".join(
        f"{{ mu = {tuple(p.round(6).tolist())}; direction = {facing}; }}" for p in positions
    )
    (tmp_path / "a.cfg").write_text(
        f"general: {{ speedofsound: {{ mu = {speed}.0; }}; mics = ({mics}); }};"
    )
    rtfield("record", sound, "--array", "a.cfg", "--out", "a.sigmf-meta", cwd=tmp_path)
    for arguments in ([sound, "--array", "a.cfg"], ["a.sigmf-meta"]):
        (source,) = json_lines(rtfield("locate", *arguments, "--json", cwd=tmp_path).stdout)[-1][
            "sources"
        ]
        assert (source["azimuth_deg"], source["elevation_deg"]) == pytest.approx(truth, abs=1)


@pytest.mark.parametrize(
    ("preset", "silent", "advice"),
    [
        ("respeaker-6mic-hat", [6, 7], None),
        ("respeaker-6mic-hat", [0, 1], "--channels 2,3,4,5,6,7"),
        ("respeaker-6mic-hat", [2, 3], "--channels 4,5,6,7,0,1"),
        ("respeaker-6mic-hat", [5, 6, 7], None),
        ("respeaker-usb", [4, 5], None),
    ],
)
def test_rotated_channels_are_named(preset, silent, advice):
    samples = np.random.default_rng(0).normal(size=(8000, load_array(preset).stream_channels)) / 9
    samples[:, silent] = 0
    said = [text for text in found_in(samples, preset)[1].warnings if "rotated" in text]
    assert [advice in text for text in said] == [True] * bool(advice)


def test_presets_know_their_devices():
    assert load_array("ps-eye").rate_hz == 16_000
    assert load_array("minidsp-uma8").format == "s32le"
    assert "micArray RAW SPK" in rtfield("arrays", "minidsp-uma8").stdout


def test_files_whose_names_are_latin_1(tmp_path):
    name = "caf\udce9"
    sound, array = record(tmp_path, ring(4, 0.05), [Emitter(azimuth_deg=70)])
    sound, array = sound.rename(tmp_path / f"{name}.wav"), array.rename(tmp_path / f"{name}.csv")
    rtfield("locate", sound, "--array", array, "--image", f"{name}.png", cwd=tmp_path)
    assert (tmp_path / f"{name}.png").exists()
    graph = Graph.load("locate", {"input.path": sound, "input.array": array})
    graph.remove("image", "picture")
    graph.place("reader", "input")
    assert len(frames_of(graph)[-1].seen) == 1
    sound.write_bytes(sound.read_bytes()[:99_999])
    assert "café.wav is cut off" in rtfield("locate", sound, "--array", array, status=2).stderr


CASES = {
    "map date-in-columns.csv --value temp": "temp: from 21.9",
    "map missing-as-9999.csv --value SLP": "5 samples lost",
    "map depth.txt --at depth-at.csv": "'z' is dropped",
    "map commented-heading.txt": "40 sensors",
    "locate 24-in-32.wav --array ring6.csv": "60.0° 20.0° ±0.1° -26.7",
    "locate water.wav --array water.cfg": "130.0° 10.0°",
    "locate wall.wav --array wall.cfg": "300.0°",
    "arrays geometry-unsorted.csv": "0 0.050000 0.000000",
    "arrays geometry-index.csv": "1 0.025000 0.043300",
    "arrays geometry-one-unit.csv": "1 0.025000 0.043300",
}


@pytest.mark.parametrize("command", CASES)
def test_inputs_that_were_once_misread(data, command):
    need((cases := data.parent / "cases").is_dir(), "the folder cases beside the recordings")
    done = rtfield(*command.split(), cwd=cases)
    assert CASES[command] in " ".join((done.stdout + done.stderr).split())
