"""Geometry and calibration files in the forms that other tools and people write."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest

from rtfield import InputError
from rtfield.hardware import load_array
from rtfield.hardware.arrays.calibration_file import read_calibration
from rtfield.hardware.arrays.sensor_array import pick_channels

KITE = [[0.5, -0.25, 0], [0, 1, 0.125], [-1.5, 0, 0], [0, -2, 0]]
COLUMNS = np.transpose(KITE).tolist()
XML = (
    '<?xml version="1.1" encoding="utf-8"?><MicArray name="é">\n<!-- a comment -->\n'
    + "".join(f'<pos Name="Point 1" x="\t{x}\t" y="{y} " z="{z}"/>\n' for x, y, z in KITE)
    + "</MicArray>"
)
ODAS = """# A kite
version = "2.1";
raw: { fS = 44100; hopSize = 512; nBits = 32; nChannels = 6;
    interface: { type = "soundcard"; card = 1; device = 0; }
}
mapping: { map: (5, 2, 3, 4); }
general:
{
    epsilon = 1E-20;
    mics = (
        { mu = ( +0.500, -0.250, +0.000 ); direction = ( +0.000, +0.000, +1.000 ); },
        // the raised one
        { mu = ( +0.000, +1.000, +0.125 ); },
        { mu = ( -1.500, 0, 0 ); }, /* { mu = (9, 9, 9); }, */
        { mu = [ 0.0, -2.0, 0.0 ]; }
    );
};
"""
GEOMETRIES = [
    XML,
    XML.replace("0.", "0,"),
    ODAS,
    json.dumps(KITE),
    json.dumps(COLUMNS),
    json.dumps({"name": "kite", "Positions": KITE}, indent=2),
    json.dumps({"ant_pos": KITE, "gains": {"gain": [1, 1, 1, 1]}}),
    json.dumps({"positions_mm": (1000 * np.array(KITE)).tolist()}),
    json.dumps(
        {"unit": "cm", "mics": [{"X": 100 * x, "Y": 100 * y, "Z": 100 * z} for x, y, z in KITE]}
    ),
    json.dumps(dict(zip("xyz", COLUMNS, strict=True))),
    json.dumps([{"z": z, "y": y, "x": x, "channel": n} for n, (x, y, z) in enumerate(KITE)][::-1]),
    "Channel;x;y;z\n3;-1,5;0;0\n2;0;1;0,125\n4;0;-2;0\n1;0,5;-0,25;0\n",
]


def saved(folder, text, encoding="utf-8"):
    (folder / "a.txt").write_bytes(text.encode(encoding))
    return str(folder / "a.txt")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", GEOMETRIES, ids=range(len(GEOMETRIES)))
def test_geometry_in_every_form(tmp_path, text, encoding):
    path = saved(tmp_path, text.replace("\n", "\r\n"), encoding)
    np.testing.assert_allclose(load_array(path).positions, KITE)


def test_odas_counts_channels_from_one(tmp_path):
    array = load_array(saved(tmp_path, ODAS))
    assert (array.rate_hz, array.format) == (44100, "s32le")
    assert pick_channels("a", 6, array, None) == [4, 1, 2, 3]
    shuffled = ODAS.replace("nChannels = 6", "nChannels = 4").replace(
        "(5, 2, 3, 4)", "(4, 3, 1, 2)"
    )
    assert pick_channels("a", 4, load_array(saved(tmp_path, shuffled)), None) == [3, 2, 0, 1]


def test_acoulars_own_files_read_as_acoular_reads_them():
    import acoular

    folder = Path(importlib.util.find_spec("acoular").origin).parent / "xml"
    layouts = [path for path in folder.glob("*.xml") if "calib" not in path.name]
    assert len(layouts) > 10
    for path in layouts:
        ours, theirs = load_array(str(path)).positions, acoular.MicGeom(file=path).pos_total.T
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    path = folder / "calib_vw_ring32.xml"
    factors = read_calibration(str(path), range(32)).factors
    np.testing.assert_allclose(factors, acoular.Calib(file=path).data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XML[:-20], "not valid XML"),
        (XML.replace('z="0.125"', ""), "entry 2 has nothing"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ('<Calib><pos factor="1"/><pos factor="2"/></Calib>', "no positions"),
        (ODAS.replace("(5, 2, 3, 4)", "(0, 1, 2, 3)"), r">= 1.*mapping.map"),
        (ODAS.replace("(5, 2, 3, 4)", "(1, 2, 3)"), "each of the 4 mics"),
        (ODAS.replace("(5, 2, 3, 4)", "(7, 2, 3, 4)"), "past the 6 channels"),
        (ODAS.replace("+0.125", "+0,125"), "length 3"),
        (ODAS + '@include "/dev/zero"', "one file"),
        ("[[0, 0, 0], [1, 0, 0],]", "not valid JSON"),
        ("[[0, 0, 0], [1, null, 0]]", "entry 2 has 'none'"),
        ('{"unit": "inch", "positions": [[0, 0], [1, 0]]}', "unit 'inch'"),
        ('{"x": [0, 1, 2], "y": [0, 1]}', "differ in length"),
        ("[" * 100_000, "not valid JSON"),
        ("channel,x,y\n1,0,0\n1,1,0\n", "line 2 and line 3 are both channel 1"),
    ],
    ids=range(15),
)
def test_unclear_geometry_names_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"a.txt: .*{message}"):
        load_array(saved(tmp_path, text))


CALIBRATIONS = [
    "gain,phase_deg\n1,0\n0.5,90\n2,-180\n",
    "Messung 3;;\n\nCH;Gain [dB];Phase (°)\n2;6,0206;180\n0;0;0\n1;-6,0206;90\n",
    "mic\tphase_rad\tfactor\na\t0\t1\nb\t1.5707963\t0.5\nc\t3.14159265\t2\n",
    '{"gain": [1, 0.5, 2], "phase_offset": [0, -1.5707963, 3.14159265]}',
    '{"gains": {"gain": [1, 0.5, 2], "phase_deg": [0, 90, 180]}}',
    '[{"gain": 1, "phase_deg": 0}, {"gain": 0.5, "phase_deg": 90}, {"gain": 2, "phase_deg": 180}]',
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", CALIBRATIONS, ids=range(len(CALIBRATIONS)))
def test_calibration_in_every_form(tmp_path, text, encoding):
    found = read_calibration(saved(tmp_path, text, encoding), [0, 1, 2])
    np.testing.assert_allclose(found.factors, [1, 0.5j, -2], atol=1e-5)


@pytest.mark.parametrize(
    "text", ["1\n0,5\n2\n", "gain\n1\n0,5\n2", "[1, 0.5, 2]", "Gains\n1\n.5\n2"]
)
def test_a_lone_column_is_gains(tmp_path, text):
    np.testing.assert_allclose(
        read_calibration(saved(tmp_path, text), [0, 1, 2]).factors, [1, 0.5, 2]
    )


def test_a_calibration_follows_the_chosen_channels(tmp_path):
    path = saved(tmp_path, "channel,gain,delay_µs\n0,1,0\n1,2,10\n2,3,20\n3,4,30\n")
    np.testing.assert_allclose(read_calibration(path, [3, 1]).factors, [4, 2])
    np.testing.assert_allclose(read_calibration(path, [3, 2, 1, 0]).delays_s, [3e-5, 2e-5, 1e-5, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gain,phase\n1,0\n1,2\n", "phase_deg or phase_rad"),
        ("gain,angle\n1,0\n1,2\n", "column 'angle'"),
        ("gain\n-3\n1\n", "line 2.*gain_db"),
        ("level\n3\n1\n", "unclear what its columns are"),
        ("1;0\n1;20\n", "unclear what its columns are"),
        ("gain,phase_deg\n1,0,0\n1,5,20\n", "is a comma decimal"),
        ("gain\n1\n1\n1\n", "3 rows, but the array has 2"),
        ("channel,gain\n1,1\n2,1\n3,1\n", "3 rows"),
        ("gain\n0\n0\n", "above 0"),
        (XML, "no corrections"),
    ],
    ids=range(10),
)
def test_an_unclear_calibration_names_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"a.txt: .*{message}"):
        read_calibration(saved(tmp_path, text), [0, 1])


def test_what_pandas_writes(tmp_path):
    text = '{"x":{"0":0.5,"1":0.0},"y":{"0":0.0,"1":0.25}}'
    assert load_array(saved(tmp_path, text)).positions.tolist() == [[0.5, 0, 0], [0, 0.25, 0]]
    with pytest.raises(InputError, match="a sensor, or its columns' numbers"):
        load_array(saved(tmp_path, "0,1,2\n0.5,0.0,0.0\n0.0,0.25,0.0\n"))
