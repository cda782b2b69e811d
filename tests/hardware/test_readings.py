"""Tables of readings, as people save them, and streams of them."""

import json
import os
import threading
from datetime import UTC, datetime

import msgpack
import numpy as np
import openpyxl
import pytest
import zmq

from rtfield import Graph, InputError
from rtfield._io.cells import Clock
from rtfield.hardware import ReadingsFile, ReadingsSocket
from rtfield.hardware.readings.tables import read_places
from tests.support.helpers import free_port, source_frames, wait_for

DAYS = [datetime(2024, 3, day, 14, 30, tzinfo=UTC) for day in (2, 13)]
ROWS = [
    (day, x, y, 1000 * x + n + 0.5)
    for n, day in enumerate(DAYS)
    for x, y in [(0.5, 2.0), (1.25, -3.0), (4.0, 7.5)]
]
CLEAN = [[day.timestamp(), *rest] for day, *rest in ROWS]


def table(heading="time,x,y,value", date="%Y-%m-%dT%H:%M:%SZ", row="{},{},{},{}"):
    return "\n".join([heading, *(row.format(t.strftime(date), *rest) for t, *rest in ROWS), ""])


def objects():
    return [{"Time": t.isoformat(), "value": v, "x": x, "y": y} for t, x, y, v in ROWS]


TABLES = {
    "clean": table(),
    "no headings": table("").lstrip(),
    "title, blanks": "Garden survey, March\n\n" + table().replace("\n", "\r\n,,,\r\n"),
    "german": table("Datum;X [m];Y [m];Wert", "%d/%m/%Y %H:%M", "{};{};{};{}").replace(".", ","),
    "dotted dates": table(date="%d.%m.%y %H:%M"),
    "american": table(date="%m/%d/%Y %I:%M %p", row='{},{},{},"{:,}"'),
    "month's name": table(date='"%b %d, %Y %H:%M"'),
    "other zone": table(date="%Y-%m-%d 16:30:00+02:00"),
    "date and time": table("Date\tTime\tX\tY\tPM2.5", "%Y/%m/%d\t%H:%M", "{}\t{}\t{}\t{}"),
    "spaces": table("# t x y v", row="{}  {}  {}  {}"),
    "other order": table("station,reading,northing,easting,timestamp", row="a,{3},{2},{1},{0}"),
    "joined files": table(row="time,x,y,value\n{},{},{},{}"),
    "a column a time": "x,y,2024-03-02 14:30,2024-03-13 14:30\n"
    + "".join(f"{x},{y},{v},{v + 1}\n" for _, x, y, v in ROWS[:3]),
    "units": table("time,x,y,value\nUTC,m,m,µg/m3"),
    "day numbers": table("date,x,y,value", "453%d.604166667")
    .replace("45302", "45353")
    .replace("45313", "45364"),
    "date in columns": table("year,month,day,hour,minute,x,y,temp", "%Y,%m,%d,%H,%M"),
    "a buoy's": table("#YY MM DD hh mm x y WTMP", "%y %m %d %H %M", "{} {} {} {}"),
    "month's name, clock": table("Jahr;Monat;Tag;Zeit;x;y;Wert", "%Y;%b;%d;%H:%M", "{};{};{};{}"),
    "date and hour": table("date,hour,min,x,y,pm10", "%Y-%m-%d,%H,%M"),
    "day of year": table("Year,DOY,Hour,Minute,x,y,rain", "%Y,%j,%H,%M"),
    "parts repeat a stamp": table("time,year,month,hour,x,y,rain", "%Y-%m-%d %H:%M,%Y,%m,%H"),
    "numpy's heading": table("# time, x, y, temp", row="{} {} {} {}"),
    "numpy's, with units": table("# time x (m) y (m) temp", row="{}\t{}\t{}\t{}"),
    "write.table": '"time" "x" "y" "temp"\n'
    + "".join(f'"{n}" "{t}" {x} {y} {v}\n' for n, (t, x, y, v) in enumerate(ROWS, 1)),
    "offset from UTC": table(date="%Y-%m-%d 16:30 UTC+02:00"),
    "javascript": table(date="%a %b %d %Y 09:00:00 GMT-0530 (Some Standard Time)"),
    "zone in the heading": table("time (UTC+2),x,y,value", "%Y-%m-%d 16:30"),
    "date and clock": table("fecha,hora,x,y,value", "%Y-%m-%d,%H:%M"),
    "clock and date": table("time,data,x,y,value", "%H:%M:%S,%d/%m/%Y"),
    "packed clock": table("date,hour,x,y,value", "%Y-%m-%d 00:00:00,%H%M"),
    "half of the day": table("date,time,ampm,x,y,value", "%Y-%m-%d,%I:%M,%p"),
    "all digits": table(date="%Y%m%d%H%M"),
    "newtons": table("time,x,y,value (N),temp", row="{},{},{},{},20"),
    "heart rate": table("time,x,y,HR"),
    "rain": table("year,month,day,hour,min,x,y,mm", "%Y,%m,%d,%H,%M"),
    "prose above": "# time, x, y in metres, value in K\n"
    + table("value,time,x,y", row="{3},{0},{1},{2}"),
    "prose below": table("# value time x y\n# time, x, y in m, value in K", row="{3} {0} {1} {2}"),
    "lead-in": table("# Columns: value y x time", row="{3} {2} {1} {0}"),
    "units with digits": table("time,x,y,value\nUTC,m,m,1/s\n,,,Avg"),
    "numbered by #": table("id,time,x,y,value", row="#7,{},{},{},{}"),
    "average quality": table("quality,time,x,y,value", row="average,{},{},{},{}"),
    "write.table, unquoted": '"time" "x" "y" "temp"\n'
    + "".join(f'"{n}" {t:%F %T} {x} {y} {v}\n' for n, (t, x, y, v) in enumerate(ROWS, 1)),
    "date and time, spaced": table("date time x y v", "%F %T", "{} {} {} {}"),
    "one heading for both": table("time x y v", "%F %T", "{} {} {} {}"),
    "no headings, spaced": table("", "%F %T", "{} {} {} {}").lstrip(),
    "json lines": "# from the logger\n" + "\n".join(map(json.dumps, objects())),
    "json": json.dumps(objects(), indent=1),
}


def rows_of(frames):
    return np.concatenate([np.column_stack([f.times, f.points, f.values]) for f in frames]).tolist()


def read(folder, text, encoding="utf-8", **settings):
    (folder / "r.csv").write_bytes(text.encode(encoding))
    block = ReadingsFile(path=folder / "r.csv", **settings)
    return source_frames(block), block


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TABLES)
def test_tables_give_the_clean_result(name, encoding, tmp_path):
    frames, block = read(tmp_path, TABLES[name], encoding)
    assert (rows_of(frames), len(frames), frames[0].dated, block.said) == (CLEAN, 2, True, [])


@pytest.mark.parametrize(
    "text",
    [
        table() + "Total,12,13,400\nMean,2,2,66\nMax,3,3,80\n",
        table("site,time,x,y,value", row="a,{},{},{},{}") + "a Total,2024-03-13,5,5,5\n",
        table("id,name,time,x,y,value", row="1,a,{},{},{},{}") + ",Total,2024-03-13,5,5,5\n",
        table("time,location,x,y,value", row="{},a,{},{},{}") + "2024-03-13,Mean,5,5,5\n",
        table("time,x,y,value,note") + "2024-03-13,5,5,5,Total\n",
        table("time,x,y,value,note") + "2024-03-13,1.917,2.167,1918,average\n",
    ],
)
def test_a_total_is_no_sensor(text, tmp_path):
    frames, block = read(tmp_path, text)
    assert (rows_of(frames), block.spoiled_samples) == (CLEAN, 0)
    assert "sum up the others" in block.said[0]


SITES = "site,x,y,value\nA,0,0,20.0\nB,10,0,20.1\nC,0,10,20.2\nD,10,10,20.3\n"
TIMED_SITES = "time," + SITES.replace("\n", "\n0,", 4)


@pytest.mark.parametrize(
    ("text", "kept", "warning"),
    [
        (SITES + ",20,20,80.6\n", 4, "line 6 has no label and sums up"),
        (SITES + ",5,5,20.15\n", 4, "line 6 has no label and sums up"),
        (SITES + ",20,20,80.6\n-,5,5,20.2\n", 4, "line 7 has no label and sums up"),
        (SITES.replace("20.3", "NA") + ",5,5,20.1\n", 3, "sums up"),
        ((SITES + ",5,5,80.6\n").replace(",", ";").replace(".", ","), 4, "sums up"),
        (SITES.replace("site", "town") + ",20,20,80.6\n", 4, "sums up"),
        (SITES + "All sites,20,20,80.6\n", 4, "'All sites' sum up"),
        (SITES + "Average of sites,5,5,20.15\n", 4, "'Average of sites' sum up"),
        (SITES + "Mean temperature,5,5,20.15\n", 4, "sums up"),
        (TIMED_SITES + "0,,5,5,20.15\n1,A,0,0,21\n1,B,10,0,23\n1,,5,0,22\n", 6, "line 9 has no"),
        ("time,x,y,value\n0,0,0,1\n0,9,0,2\n1,0,9,4\n,9,9,7\n", 3, "sums up"),
        (SITES + ",5,5,20.9\n", 5, "line 6 has no label, and is taken for a sensor"),
        ("x,y,value\n0,0,1\n9,0,2\n0,9,4\n9,9,7\n", 4, "line 5 is the others' sum or mean"),
    ],
)
def test_a_total_is_known_by_its_figures(text, kept, warning, tmp_path):
    frames, block = read(tmp_path, text)
    assert len(rows_of(frames)) == kept
    assert warning in block.said[-1]


@pytest.mark.parametrize(
    ("headings", "row", "place", "warnings"),
    [
        ("lon (W),lat (N)", "105,40", [-105, 40], 0),
        ("Longitude [°E],Latitude [°S]", "105,40", [105, -40], 0),
        ("lon_degrees_west,lat_S", "105,40", [-105, -40], 0),
        ("lon,lat,value\ndegW,deg-S", "105,40", [-105, -40], 0),
        ("lon (W),lat", "-105,40", [-105, 40], 1),
        ("lon (west positive),lat (south negative)", "-105,-40", [105, -40], 0),
        ("lon (E+ W-),lat (+S -N)", "105,40", [105, -40], 0),
        ("lon (E-W),lat (N/S)", "105,-40", [105, -40], 0),
        ("lon (WGS84),lat (-90 to 90 N)", "105,40", [105, 40], 0),
        ("lon (rad),lat (rad)", "1,0.5", [57.29578, 28.64789], 0),
        ("x (km),y (m)", "2,3", [2000, 3], 1),
        ("x in cm,y_ft", "200,10", [2, 3.048], 1),
        ("x,y,value\nkm,m", "2,3", [2000, 3], 1),
        ("x (km),y (kilometres)", "2,3", [2, 3], 0),
    ],
)
def test_a_heading_gives_its_coordinate_a_side_and_a_unit(headings, row, place, warnings, tmp_path):
    (frame,), block = read(
        tmp_path, f"{headings},{'K' if ',value' in headings else 'value'}\n{row},1\n"
    )
    assert (frame.points[0].tolist(), len(block.said)) == (pytest.approx(place), warnings)
    assert read_places(str(tmp_path / "r.csv")).points[0].tolist() == pytest.approx(place)


def test_both_signs_under_a_heading_of_one_side_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3 changes sign .* 'west positive'"):
        read(tmp_path, "lon (W),lat,value\n1,51,1\n-1,51,2\n")


@pytest.mark.parametrize(
    ("headings", "date", "cells", "hours", "warned"),
    [
        ("date,hour", "2024-03-02", (0, 0.0417, 0.375, 1), (0, 1, 9, 24), True),
        ("date,hora", "45353", (0.375, 0.604166667), (9, 14.5), True),
        ("year,month,day,hour", "2024,3,2", (0.375, 0.5), (9, 12), True),
        ("date,hour (h)", "2024-03-02", (0.25, 0.5), (0.25, 0.5), False),
        ("date,hour", "2024-03-02", (0.5, 1.5), (0.5, 1.5), False),
        ("date,hour", "2024-03-02", (0, 1), (0, 1), False),
    ],
)
def test_hours_may_be_fractions_of_a_day(headings, date, cells, hours, warned, tmp_path):
    text = f"{headings},x,y,value\n" + "".join(f"{date},{cell},0,0,1\n" for cell in cells)
    frames, block = read(tmp_path, text)
    midnight = datetime(2024, 3, 2, tzinfo=UTC).timestamp()
    assert [(row[0] - midnight) / 3600 for row in rows_of(frames)] == list(hours)
    assert ["fractions of a day" in said for said in block.said] == [True] * warned


def test_a_workbook_gives_the_clean_result(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes: 3 sensors, since 2024"])
    sheet = book.create_sheet("readings")
    for row in (
        ["Garden"],
        [],
        ["time", "x", "y", "value"],
        *((t.replace(tzinfo=None), *r) for t, *r in ROWS),
    ):
        sheet.append([None, *row])
    book.save(path := tmp_path / "r.xlsx")
    assert rows_of(source_frames(ReadingsFile(path=path))) == rows_of(read(tmp_path, table())[0])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="has tables on the sheets 'readings', 'readings Copy'"):
        source_frames(ReadingsFile(path=path))


@pytest.mark.parametrize(
    ("values", "odd", "missing"),
    [
        ((1011, 1019), 9999.9, True),
        ((0, 2), 99.99, True),
        ((-5, 12), -99.9, True),
        ((0, 360), 999, True),
        ((300, 900), -32768, True),
        *(((20, 22), odd, True) for odd in (-7999, 6999, -6999, -9998, -127, 1e10)),
        ((-110, -60), -127, False),
        ((1003, 1005), 999.9, False),
        ((40, 80), 99, False),
    ],
)
def test_a_placeholder_is_missing_only_if_it_lies_far_from_the_rest(values, odd, missing, tmp_path):
    rows = enumerate([*np.linspace(*values, 6), odd, odd])
    text = "x,y,value\n" + "".join(f"{n},{n % 3},{value}\n" for n, value in rows)
    (frame,), block = read(tmp_path, text)
    assert (len(frame.values), block.spoiled_samples, len(block.said)) == (
        8 - 2 * missing,
        2 * missing,
        missing,
    )
    assert len(read(tmp_path, text, missing=[])[0][0].values) == 8


@pytest.mark.parametrize(
    "rivals",
    [
        "pm25,count",
        "u,v",
        "temp,reading_id",
        "V_batt,temp",
        "Reading #,ppm",
        "level,temp",
        "measurement_height,ppm",
        "T,RH",
        "T (C),ppm",
        "temp,HR",
        "t_min,t_max",
    ],
)
def test_a_column_is_not_taken_for_the_values_by_a_doubtful_name(rivals, tmp_path):
    with pytest.raises(InputError, match="--value"):
        read(tmp_path, f"x,y,{rivals}\n1,2,3,4\n")


def test_what_is_averaged_or_dropped_is_named(tmp_path):
    said = read(tmp_path, "day,x,y,depth,value\n1,0,0,5,1\n1,0,0,9,2\n")[1].said
    assert "'depth' is dropped" in said[0]
    assert "places repeat within one time" in said[1]


def test_sensors_may_go_by_name(tmp_path):
    (tmp_path / "s.csv").write_text("name;lat;lon\nC;7,5;4\nShed;2;0,5\nb;-3;1,25\n")
    wide = (
        "date,shed,B,c\n2024-03-13 14:30,501.5,1251.5,4001.5\n2024-03-02 14:30,500.5,1250.5,4000.5"
    )
    names = {0.5: "SHED", 1.25: "b", 4: "c"}
    long = "time,sensor,value\n" + "".join(f"{t},{names[x]},{v}\n" for t, x, _, v in ROWS)
    for text in (wide, long):
        frames, _ = read(tmp_path, text, sensors=tmp_path / "s.csv")
        assert (rows_of(frames), frames[0].geographic) == (CLEAN, True)
    with pytest.raises(InputError, match="'d' has no place"):
        read(tmp_path, wide.replace(",c\n", ",d\n"), sensors=tmp_path / "s.csv")


def test_missing_readings_are_counted(tmp_path):
    gaps = "".join(f"2024-03-02 14:30,9,9,{gap}\n" for gap in ("", "NA", "#N/A", "-999", "inf"))
    frames, block = read(tmp_path, table() + gaps)
    assert (rows_of(frames), block.spoiled_samples) == (CLEAN, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no columns time,x,y,value"),
        ("time,x,y,value\n", "no rows"),
        ("a,b,c,d\n1,2,3,4\n", "no columns time,x,y,value"),
        ("time,x,y,value\n01/02/2024,1,2,3\n", "line 2 .* --dates dmy or mdy"),
        ("time,x,y,value\n0,1,2,3\n0,1,5,2,3,5\n", "line 3 has more values .* comma decimal"),
        ("time,x,y,value\n0,1,2,3\n0,1,2,high\n", "line 3 has 'high' where a number"),
        ("time,x,y,value\n2024-01-01,1,2,3\n2024-13-45,1,2,3\n", "line 3 .* where a date"),
        ("time,x,y,no2,o3\n0,1,2,3,4\n", "'no2', 'o3' .* --value"),
        ("time,lat,lon,value\n0,120,40,3\n", "no latitude and longitude"),
        ('x,y,value\n1,2,"1,234"\n', "decimal or not"),
        ("date,x,y,value\n24-01-30,1,2,3\n24-02-01,1,2,3\n", "year first.* --dates ymd"),
        ("date,hour,x,y,value\n2024-01-01,48,1,2,3\n", "'hour' has no times of day"),
        ("# x, y in metres, value in K\nwert,rechts,hoch\n1,2,3\n", "no columns"),
        ("time,a,b\n0,1,2\n", "--sensors"),
        ("time,x,y,value\n0,1,2,NA\n", "lacks a value"),
        ('{"x": 1, "y": 2, "value": 3}\n{"x": ', "line 2 is not valid JSON"),
    ],
)
def test_doubt_gets_a_message(text, message, tmp_path):
    with pytest.raises(InputError, match=f"r.csv: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["clean", "json lines", "title, blanks"])
def test_a_pipe_goes_on_past_a_bad_line(name, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    text = TABLES[name] + "\n1,2,x,y\n" + TABLES[name].replace("2024", "2025").split("March")[-1]
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[text]).start()
    rows = rows_of(source_frames(block := ReadingsFile(path=tmp_path / "pipe")))
    assert (rows[:6], len(rows), block.spoiled_samples) == (CLEAN, 12, 1)
    assert "such lines are left out" in block.said[0]


@pytest.mark.parametrize("bind", [False, True])
def test_zeromq_carries_json_and_msgpack_past_bad_messages(bind):
    address, graph = f"tcp://127.0.0.1:{free_port()}", Graph()
    graph.add("input", ReadingsSocket(address=address, bind=bind))
    with zmq.Context.instance().socket(zmq.PUSH) as sensor, graph.start(["input"]) as run:
        (sensor.connect if bind else sensor.bind)(address)
        for message in (b"", b"\xc1", b"[1]", json.dumps(objects()[:5]).encode()):
            sensor.send(message)
        sensor.send_multipart([b"topic", msgpack.packb(objects()[5])])
        frames, results = [], iter(run)
        while sum(len(frame.values) for frame in frames) < 6:
            frames.append(next(results))
    assert (rows_of(frames), run.summary.lost_samples) == (CLEAN, 3)


def test_an_address_where_nobody_speaks_is_named_once(monkeypatch):
    monkeypatch.setattr("rtfield.hardware.readings.readings_socket._SILENCE_S", 0.1)
    address, graph = f"tcp://127.0.0.1:{free_port()}", Graph()
    graph.add("input", ReadingsSocket(address=address))
    with graph.start(["input"]) as run:
        wait_for(lambda: run.summary.warnings)
    (warning,) = run.summary.warnings
    assert f"nothing has come from {address}" in warning
    assert "--bind" in warning


def test_times_keep_their_order_past_midnight_and_the_end_of_summer_time():
    night = Clock().read(["23:58:00", "23:59:00", "00:00:00", "00:01:00"], set())
    assert np.diff(night).tolist() == [60] * 3
    autumn = Clock().read(["27.10.2024 02:30 CEST", "27.10.2024 02:10 CET"], set())
    assert autumn.tolist() == [1_729_989_000, 1_729_991_400]
    with pytest.raises(ValueError, match="write its zone"):
        Clock().read(["2024-10-27 02:30 IST"], set())


def survey(heading, times):
    """Three sensors at each of the times."""
    rows = (f"{t},{x},{x % 3},{20 + x}\n" for t in times for x in (0, 4, 8))
    return f"{heading},x,y,value\n" + "".join(rows)


@pytest.mark.parametrize(
    ("heading", "times", "step_s"),
    [
        ("date,hour", ("2024-01-01,09:00", "2024-01-01,15:00"), 6 * 3600),
        ("date,hour", ("2024-01-01,900", "2024-01-01,1000"), 3600),
        ("date,hour", ("45353,09:00:00", "45353,09:30:00"), 1800),
        ("date,HR", ("2024-01-01,9", "2024-01-01,10"), 3600),
        ("date,tid", ("2024-01-01,09:00", "2024-01-01,10:00"), 3600),
        ("year,month,day,hour", ("2024,1,1,23:00", "2024,1,2,00:00"), 3600),
        ("hour", (900, 1000), 3600),
        ("year", (2021, 2022), 365 * 86_400),
        ("month", ("2023-11", "2023-12"), 30 * 86_400),
        ("month", ("Nov 2023", "Dec 2023"), 30 * 86_400),
        ("month", ("Jan", "Feb"), 31 * 86_400),
        ("time", (2024013123, 2024020100), 3600),
        ("date", (202312, 202401), 31 * 86_400),
        ("time (s)", (202312, 202401), 89),
        ("time", ("00:01.5", "00:02.5"), 1),
        ("time", ("59:59.5", "00:00.5"), 1),
        ("time (mm:ss)", ("00:01", "00:03"), 2),
        ("time", ("2024-01-01 23:00", "2024-01-01 24:00"), 3600),
        ("time", ("23:00", "24:00"), 3600),
        ("time (ms)", (0, 500), 0.5),
        ("time [h]", (1, 2), 3600),
        ("t_min", (1, 2), 60),
        ("time of day", (1, 2), 1),
        ("T", (20, 30), 10),
        ("timestamp", (1_700_000_000_000, 1_700_000_002_000), 2),
        ("date", ("31/12/23", "01/01/24"), 86_400),
        ("date", ("99-01-31", "99-02-01"), 86_400),
    ],
)
def test_times_are_as_far_apart_as_they_say(heading, times, step_s, tmp_path):
    frames, block = read(tmp_path, survey(heading, times))
    assert ([frame.time for frame in frames], block.said) == (pytest.approx([0, step_s]), [])


@pytest.mark.parametrize("times", [("24-01-30", "24-02-01"), (240130, 240201)])
def test_the_year_may_come_first(times, tmp_path):
    frames, _ = read(tmp_path, survey("date", times), dates="ymd")
    days = [datetime(2024, *day, tzinfo=UTC).timestamp() for day in ((1, 30), (2, 1))]
    assert [frame.times[0] for frame in frames] == days


@pytest.mark.parametrize(
    "zone", ["UTC+2", "GMT+0200", "(UTC+02:00)", "GMT +2", "+0200 EET", "EET-2", "AM +02:00"]
)
def test_an_offset_counts_east_of_greenwich(zone):
    assert Clock().read([f"1 Jan 1970 09:00 {zone}"], set()).tolist() == [7 * 3600]


def test_humidity_is_no_hour(tmp_path):
    text = "fecha,x,y,temp,HR\n" + "".join(f"2024-01-01,{n},0,20,1{n}\n" for n in range(4))
    assert len(read(tmp_path, text, value="temp")[0]) == 1


def test_a_comment_may_give_latitude_and_longitude(tmp_path):
    (frame,), _ = read(tmp_path, "# Columns: lat lon temp\n52.1 5.1 1\n52.2 5.3 2\n")
    assert (frame.geographic, frame.points[0].tolist()) == (True, [5.1, 52.1])


@pytest.mark.parametrize(
    ("text", "kept", "lost", "warning"),
    [
        ("id,x,y,value\n#1,0,0,1\n#2,9,0,2\nA3,0,9,3\n", 3, 0, "# are read as sensors"),
        ("id,x,y,value\n1,0,0,1\n# 2,9,0,2\n3,0,9,3\n", 2, 0, "line 3 is left out as a comment"),
        ("#0,0,1\n9,0,2\n0,9,3\n", 2, 0, "line 1 is left out as a comment"),
        ("x,y,value\n0,0,1\n9,0,2\n0,9,3\n0,0,2\n", 4, 0, "places repeat"),
        ("x,y,elevation,value\n0,0,0,1\n9,0,100,2\n", 2, 0, "'elevation' is dropped"),
        ("year,x,y,value\n1990,0,0,1\n2001,9,0,2\n", 2, 0, "input.time=year"),
        ("x,y,value\n0,0,1\n9,0,2\n-9999,-9999,4\n", 2, 1, "the place -9999, -9999"),
        ("time,x,y,value\n0,0,0,1\n0,9,0,2\n-9999,5,5,4\n", 2, 1, "the time -9999"),
        ("x,y,value\n0,0,21\n9,0,22\n0,9,20\n9,9,-4321\n", 4, 0, "-4321 lies very far"),
        ("# breite laenge temp\n52.1 5.1 1\n", 1, 0, "line 1 speaks of latitude"),
    ],
)
def test_a_doubtful_row_or_column_is_named(text, kept, lost, warning, tmp_path):
    (frame,), block = read(tmp_path, text)
    assert (len(frame.values), block.spoiled_samples, len(block.said)) == (kept, lost, 1)
    assert warning in block.said[0]


def test_heights_among_the_wanted_places_are_named(tmp_path):
    for heading in ("elevation", "storey"):
        (tmp_path / "at.csv").write_text(f"x,y,{heading}\n5,5,0\n5,5,100\n")
        assert len(read_places(str(tmp_path / "at.csv")).remarks) == 1


@pytest.mark.parametrize(("odd", "later", "mapped"), [(9999.9, 1011, 0), (99.9, 2, 1)])
def test_a_pipe_that_begins_with_placeholders_counts_them(odd, later, mapped, tmp_path):
    def write():
        with (tmp_path / "pipe").open("w", buffering=1) as pipe:
            pipe.write(f"# x, y in m, value in K\ntime,x,y,value\n0,0,0,{odd}\n0,9,0,{odd}\n")
            wait_for(lambda: getattr(block, "_first", None) is not None or block.spoiled_samples)
            pipe.write(f"1,0,0,{later}\n1,9,0,{later + 1}\n")

    os.mkfifo(tmp_path / "pipe")
    block = ReadingsFile(path=tmp_path / "pipe")
    threading.Thread(target=write).start()
    assert (len(source_frames(block)), block.spoiled_samples) == (1 + mapped, 2)
