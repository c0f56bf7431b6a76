"""Files, encodings, workbooks, DataFrames and size limits."""

import datetime as dt
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import lifezoo as lz
from lifezoo.data.reading.limits import LIMITS

TABLE = [["time", "status"], [10, "F"], [20.125, "S"]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def edited(stream, old, new, extra=()):
    """The workbook with a piece of its XML replaced, and any extra parts."""
    result = io.BytesIO()
    with zipfile.ZipFile(stream) as before, zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as after:
        parts = {name: before.read(name).replace(old, new) for name in before.namelist()}
        for name, content in (parts | dict(extra)).items():
            after.writestr(name, content)
    return io.BytesIO(result.getvalue())


def test_paths_and_open_files(tmp_path):
    path = tmp_path / "returns.xls"  # the name does not decide the format
    path.write_text("time,status\n10,F\n20,S\n")
    with path.open() as text, path.open("rb") as binary:
        for source in (path, str(path), text, binary):
            assert lz.read(source).upper.tolist() == [10, np.inf]


def test_standard_input_without_pymc():
    code = "import sys, lifezoo as lz; print(lz.read('-').failures, 'pymc' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", code], input="1\n2\n3+".encode("utf-16"), capture_output=True)
    assert result.stdout.split() == [b"2", b"False"]


def test_unreadable_sources(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "No such file"),
        (tmp_path, "is a directory"),
        (io.BytesIO(), "empty"),
        (io.BytesIO(np.random.default_rng(1).bytes(5000)), "neither text nor"),
        (io.BytesIO(gzip.compress(b"time\n1\n")), "compressed"),
        (io.BytesIO(workbook(Data=TABLE).read(2000)), "damaged"),
        (io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(600)), "old xls workbook"),
        (workbook(Data=[]), "nothing on"),
        ([], "no rows"),
        (pd.DataFrame(), "no rows"),
        (3.5, "Cannot read a float"),
        ([1, np.nan, 3], "row 2: the time is missing"),
        (np.ma.masked_equal([1, 2, 3], 3), "row 3: the time is missing"),
        (np.ones((2, 2, 2)), "Cannot make a table"),
    ]:
        with pytest.raises(lz.DataError, match=message):
            lz.read(source)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_unicode(encoding, newline):
    text = newline.join(["time\tcause", "1,5\tVerschleiß", "2\t磨损"])
    data = lz.read(io.BytesIO(text.encode(encoding)))
    assert (data.upper.tolist(), data.labels) == ([1.5, 2], ("Verschleiß", "磨损"))


@pytest.mark.parametrize(("encoding", "label"), [("cp1252", "Überlast"), ("cp1251", "износ подшипника")])
def test_a_guessed_code_page_is_reported(encoding, label):
    raw = f"time;cause\n1;{label}\n".encode(encoding)
    with pytest.warns(lz.LifezooWarning, match="--encoding"):
        assert lz.read(io.BytesIO(raw)).labels == (label,)
    assert lz.read(io.BytesIO(raw), encoding=encoding).labels == (label,)
    with pytest.raises(lz.DataError, match="line 2: the text is not utf-8"):
        lz.read(io.BytesIO(raw), encoding="utf-8")


@pytest.mark.parametrize(
    "times",
    [[1.234, 5], (1.234, "5"), np.array([1.234, 5]), pd.Series([1.234, 5], name="x"), {"time": [1.234, 5]}],
)
def test_bare_times(times):
    assert lz.read(times).upper.tolist() == [1.234, 5]


def test_frame_types():
    frame = pd.DataFrame(
        {
            "time": pd.to_timedelta([36, 48, 72], unit="h"),
            "event": pd.array([True, False, True], dtype="boolean"),
            "count": pd.array([1, 2, 3], dtype="Int64"),
            "cause": pd.Categorical([1.0, None, 2.0]),
            "lot": ["01", "02", "03"],
        },
        index=[7, 7, 2],
    )
    for source in (frame, frame.set_index("count")):
        data = lz.read(source)
        assert (data.lower.tolist(), data.units, data.failures) == ([1.5, 2, 3], 6, 4)
        assert (data.cause.tolist(), data["lot"].tolist()) == (["1", "", "2"], ["01", "02", "03"])


def test_frame_columns_keep_their_order_and_dates(monkeypatch):
    grade = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    frame = pd.DataFrame(
        {"time": [1, 2], "status": ["F", "S"], "grade": grade, "made": pd.date_range("2024", periods=2)}
    )
    passed = {}

    def recording(*ends, **more):
        passed.update(more["columns"])
        return lz.LifeData(*ends, **more)

    monkeypatch.setattr("lifezoo.data.reading.rows.LifeData", recording)
    assert np.array_equal(lz.read(frame)["made"], np.array(["2024-01-01", "2024-01-02"], "datetime64[D]"))
    pd.testing.assert_extension_array_equal(passed["grade"], grade)


def test_arrow_tables():
    table = pa.table({"time": [1.5, 2, 3], "event": [True, False, True], "lot": ["01", "1", "2"]})

    class OtherFrame:
        """Iterates over its columns, as a polars DataFrame does."""

        def __iter__(self):
            return iter(table.to_pydict().values())

        def __arrow_c_stream__(self, requested_schema=None):
            return table.__arrow_c_stream__(requested_schema)

    for source in (table, OtherFrame()):
        data = lz.read(source)
        assert (data.upper.tolist(), data["lot"].tolist()) == ([1.5, np.inf, 3], ["01", "1", "2"])
    assert lz.read(table["time"]).upper.tolist() == [1.5, 2, 3]


def test_masked_cells_are_missing():
    times = np.ma.masked_array([1, 2, 3], [False, True, False])
    records = np.ma.masked_array(np.ones(2, [("time", float), ("event", int)]), [(False, False), (True, False)])
    for source in (times, {"time": times}, records):
        with pytest.raises(lz.DataError, match="row 2: the time is missing"):
            lz.read(source)
    assert np.isnan(lz.read({"time": [4, 5, 6], "volts": times})["volts"]).tolist() == [False, True, False]


def test_frame_dates():
    frame = pd.DataFrame({"start": ["2024-01-02"] * 2, "failed": ["2024-01-05", None]}).apply(pd.to_datetime)
    data = lz.read(frame, as_of=pd.Timestamp("2024-02-01"))
    assert (data.lower.tolist(), data.failures) == ([3, 30], 1)


def test_workbook_with_titles_totals_and_text_numbers():
    rows = [["Pump returns"], [], [None, "Time (h)", "Failed", "Mode"], [None, 1.234, True, 1]]
    rows += [[], [None, "2,5", False], [None, "Total", 1]]
    with pytest.warns(lz.LifezooWarning, match="Left out row 7"):
        data = lz.read(workbook(Notes=[["Exported on Monday"]], Data=rows))
    assert (data.lower.tolist(), data.failures, data.labels) == ([1.234, 2.5], 1, ("1",))


def test_workbook_dates_and_durations():
    rows = [["Installed", "Failed"], [dt.date(2024, 1, 2), dt.datetime(2024, 1, 3, 12)]]
    assert lz.read(workbook(Data=rows)).upper.tolist() == [1.5]
    with pytest.warns(lz.LifezooWarning, match="may have swapped"):
        lz.read(workbook(Data=[*rows, ["13/01/2024", "14/01/2024"]]))
    with pytest.warns(lz.LifezooWarning, match="read in days"):
        assert lz.read(workbook(Data=[["time"], [dt.timedelta(hours=36)]])).upper.tolist() == [1.5]


def test_choice_of_sheet():
    sheets = {"A": TABLE, "B": [["time"], [7]]}
    with pytest.raises(lz.DataError, match=r"'A', 'B'.*--sheet A"):
        lz.read(workbook(**sheets))
    for sheet in ("B", "b", "2", 2):
        assert lz.read(workbook(**sheets), sheet=sheet).upper.tolist() == [7]
    with pytest.warns(lz.LifezooWarning, match="count from 1"):
        assert lz.read(workbook(**sheets), sheet=1).units == 2
    with pytest.raises(lz.DataError, match="no sheet 'C'"):
        lz.read(workbook(**sheets), sheet="C")


@pytest.mark.parametrize("cell", ["#N/A", "=A3+1"])
def test_a_cell_without_a_value_is_not_a_running_unit(cell):
    with pytest.raises(lz.DataError, match="row 3: 'upper' is not a number"):
        lz.read(workbook(Data=[["lower", "upper"], [1, 2], [3, cell]]))


def test_huge_workbooks_are_refused_before_loading():
    sparse = edited(workbook(Data=TABLE), b'r="B3"', b'r="XFD1048576"')
    with pytest.raises(lz.DataError, match="17,179,869,184 cells"):
        lz.read(sparse)
    inflating = edited(workbook(Data=TABLE), b"</sheetData>", b" " * 60_000_000 + b"</sheetData>")
    with pytest.raises(lz.DataError, match="inflates"):
        lz.read(inflating)
    cells = b"".join(b'<row><c r="A%d" t="s"><v>0</v></c></row>' % row for row in range(4, 2000))
    strings = {"xl/sharedStrings.xml": b"<sst><si><t>" + b"x" * 1_000_000 + b"</t></si></sst>"}
    with pytest.raises(lz.DataError, match="bytes in an unpacked workbook"):
        lz.read(edited(workbook(Data=TABLE), b"</sheetData>", cells + b"</sheetData>", strings))


def test_a_false_dimension_is_harmless():
    assert lz.read(edited(workbook(Data=TABLE), b"A1:B3", b"A1:XFD1048576")).units == 2


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(LIMITS["bytes"] + 1)
    with pytest.raises(lz.DataError, match="the limit is 2,000,000,000"):
        lz.read(tmp_path / "huge.csv")
    monkeypatch.setitem(LIMITS, "rows", 5)
    for source in (io.StringIO("1\n" * 6), np.ones(6)):
        with pytest.raises(lz.DataError, match="6 rows, and the limit is 5"):
            lz.read(source)


def test_line_numbers_hold_across_a_large_file():
    note = "x" * 100
    text = "time,status,note\n" + f"5,F,{note}\n" * 200_000 + '6,S\n\n7,F,"a\nb"\n-1,F,\n'
    with pytest.raises(lz.DataError, match=r"^line 200006: the time is negative"):
        lz.read(io.StringIO(text))
