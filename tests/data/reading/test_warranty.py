"""Tables of units shipped and returned by period."""

import datetime as dt
import io
import math
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lifezoo as lz
from lifezoo.data.reading import read_warranty

INF = np.inf
TABLE = "month,shipped,Jul,Aug,Sep / Jun,200,1,3,6 / Jul,90,,2,5 / Aug,150,,,4"
FAILED = [(0, 1, 1), (0, 1, 2), (0, 1, 4), (1, 2, 3), (1, 2, 5), (2, 3, 6)]
ROWS = sorted([*FAILED, (3, INF, 190), (2, INF, 83), (1, INF, 146)])


def source(text):
    return io.StringIO(text.replace(" / ", "\n"))


def rows(data):
    return sorted(zip(data.lower.tolist(), data.upper.tolist(), data.count.tolist(), strict=True))


def relabelled(*labels):
    text = TABLE
    for month, label in zip(["Jun", "Jul", "Aug", "Sep"], labels, strict=True):
        text = text.replace(month, label)
    return text


@pytest.mark.parametrize("reader", [lz.read, read_warranty])
@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        relabelled("2010-11", "2010-12", "2011-01", "2011-02"),
        relabelled("November", "December", "January", "February"),
        relabelled("Nov-10", "Dec-10", "Jan-11", "Feb-11"),
        relabelled("01/03/2010", "01/04/2010", "01/05/2010", "01/06/2010"),
        relabelled("3/1/2010", "4/1/2010", "5/1/2010", "6/1/2010"),
        relabelled("2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"),
        relabelled("2024-01-01", "2024-01-08", "2024-01-15", "2024-01-22"),
        relabelled("2024-01-01", "2024-04-01", "2024-07-01", "2024-10-01"),
        relabelled("2020 Q3", "2020 Q4", "2021 Q1", "2021 Q2"),
        relabelled("2020-W52", "2020-W53", "2021-W01", "2021-W02"),
        relabelled("2010", "2011", "2012", "2013"),
        relabelled("1", "2", "3", "4"),
        "month,shipped,Jul,Aug,Sep / Aug,150,,,4 / Jul,90,,2,5 / Jun,200,1,3,6",
        "month,shipped,Jun,Jul,Aug,Sep / Jun,200,,1,3,6 / Jul,90,,,2,5 / Aug,150,,,,4",
        "month,shipped,Jul,Aug,Sep,Total / Jun,200,1,3,6,10 / Jul,90,-,2,5,7 / Aug,150,-,-,4,4 / Total,440,1,5,15,21",
        "month,shipped,Jul,Aug,Sep / Jun,200,1,3,6 / Jul,90,0,2,5 / Aug,150,0,0,4 / ,440,1,5,15",
        "Month,Shipped,Returns,, / ,,Jul 10,Aug 10,Sep 10 / Jun 10,200,1,3,6 / Jul 10,90,,2,5 / Aug 10,150,,,4",
        "Month,Qty,1,2,3 / Jun,200,1,3,6 / Jul,90,2,5, / Aug,150,4,,",
        "Month,Units sold,MIS 0,MIS 1,MIS 2,MIS 3 / 2010-06,200,0,1,3,6 / 2010-07,90,0,2,5 / 2010-08,150,0,4",
        "Ship,Month1,Month2,Month3 / 200,1,3,6 / 90,,2,5 / 150,,,4",
        ",Jun,Jul,Aug / Shipped,200,90,150 / Jul,1,, / Aug,3,2, / Sep,6,5,4",
    ],
)
def test_layouts(reader, text):
    data = reader(source(text))
    assert rows(data) == ROWS
    assert data.warranty.returns_by_period() == [1, 5, 15]


@pytest.mark.parametrize("reader", [lz.read, read_warranty])
def test_the_convention_is_recorded(reader):
    usual, exact = reader(source(TABLE)), reader(source(TABLE), exact=True)
    assert rows(exact) == sorted((upper if upper < INF else lower, upper, count) for lower, upper, count in ROWS)
    assert "from 2 to 3" in usual.reading.notes[-1]
    assert "exactly k" in exact.reading.notes[-1]
    assert vars(exact.warranty) == {
        "shipments": ["Jun", "Jul", "Aug"],
        "shipped": [200, 90, 150],
        "periods": ["Jul", "Aug", "Sep"],
        "returns": [[1, 3, 6], [0, 2, 5], [0, 0, 4]],
        "exact": True,
        "length": None,
        "ages": [3, 2, 1],
    }


def test_workbooks_and_frames():
    months = [dt.date(2010, month, 1) for month in (6, 7, 8, 9)]
    cells = [[200, 1, 3, 6], [90, None, 2, 5], [150, None, None, 4]]
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in [
        ["Returns"],
        ["Month", "Shipped", *months[1:]],
        *([m, *c] for m, c in zip(months, cells, strict=False)),
    ]:
        book.active.append(row)
    book.save(stream)
    frame = pd.DataFrame(cells, pd.to_datetime(months[:3]), ["shipped", *pd.to_datetime(months[1:])])
    for table in (io.BytesIO(stream.getvalue()), frame, frame.reset_index()):
        assert rows(lz.read(table)) == ROWS


@pytest.mark.parametrize("by_age", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_random_tables_with_gaps(seed, by_age):
    rng = np.random.default_rng(seed)
    months, present = pd.period_range("2021-08", periods=16, freq="M").astype(str), 15
    lines, expected = [["month", "shipped", *(map(str, range(1, 16)) if by_age else months[1:])]], []
    for month in [0, *sorted(rng.choice(np.arange(1, present), 8, replace=False)), present]:
        age = present - month
        returns = rng.poisson(2, age)
        lines.append([months[month], "500", *[""] * (0 if by_age else month), *map(str, returns)])
        expected += [(k, k + 1, count) for k, count in enumerate(returns) if count] + [(age, INF, 500 - returns.sum())]
    data = lz.read(source(" / ".join(map(",".join, lines))))
    assert rows(data) == sorted(expected)
    assert data.warranty.periods == list(months[1:])


def test_a_warranty_that_ends_and_other_columns():
    data = read_warranty(source("month,plant,shipped,1,2 / Jan,A,50,1,2 / Feb,B,0,, / Mar,B,60,3,1 / Apr,A,70,4,"))
    assert [row for row in rows(data) if row[1] == INF] == [(1, INF, 66), (2, INF, 47), (2, INF, 56)]
    assert data.warranty.returns_by_period() == [1, 2, 3, 5]
    assert data.count[data["plant"] == "B"].sum() == 60
    assert (data.warranty.length, data.warranty.ages) == (None, [4, 3, 2, 1])


BAND = (
    "month,shipped,Feb,Mar,Apr,May,Jun / Jan,100,4,9,_,_,_ / Feb,100,,5,8,_,_ / Mar,100,,,4,10,_ / Apr,100,,,,5,9 / "
    "May,100,,,,,4"
)
BAND_BY_AGE = (
    "month,shipped,1,2,3,4,5 / Jan,100,4,9,_,_,_ / Feb,100,5,8,_,_, / Mar,100,4,10,_,, / Apr,100,5,9,,, / May,100,4,,,,"
)
BANDS = [text.replace("_", cell) for text in (BAND, BAND_BY_AGE) for cell in ("", "0")]


@pytest.mark.parametrize("text", BANDS)
def test_survivors_are_watched_until_the_warranty_ends(text):
    for data in (read_warranty(source(text), length=2), lz.read(source(text), warranty="2")):
        assert data.lower[~data.failed].tolist() == [2, 2, 2, 2, 1]
        assert (data.failures, data.total("in service")) == (58, 442)
        assert (data.warranty.length, data.warranty.ages) == (2, [5, 4, 3, 2, 1])


def test_the_fit_to_a_warranty_that_ends():
    fit = lz.mle(lz.models.weibull(read_warranty(source(BANDS[0]), length=2)))
    assert fit.params == pytest.approx({"shape": 1.67795, "scale": 6.34826}, rel=1e-5)


@pytest.mark.parametrize("text", BANDS)
def test_returns_that_stop_short_are_asked_about(text):
    with pytest.raises(lz.DataError, match=r"line 2, .*--warranty 2; length=2 .*--warranty inf; length=math.inf"):
        lz.read(source(text))
    for no_end in (math.inf, "inf", "none"):
        data = read_warranty(source(text), length=no_end)
        assert (data.lower[~data.failed].tolist(), data.warranty.length) == ([5, 4, 3, 2, 1], None)


@pytest.mark.parametrize("zero", ["0", ""])
@pytest.mark.parametrize("first", [["1,0,1", "0,1,0", "0,0,0", "1,0,0"], ["60,9,1", "55,7,2", "64,8,0", "58,6,1"]])
def test_sparse_tables_and_falling_hazards_have_no_end(first, zero):
    lines = [f"{month + 1},500,{cells}{',0' * (6 - month)}" for month, cells in enumerate(first)]
    lines = [",".join(zero if cell == "0" else cell for cell in line.split(",")) for line in lines]
    text = " / ".join(["month,shipped,1,2,3,4,5,6,7,8,9", *lines, "9,500,1"])
    with warnings.catch_warnings(action="ignore" if not zero else "error"):
        assert read_warranty(source(text)).warranty.ages == [9, 8, 7, 6, 1]


@pytest.mark.parametrize("header", ["Feb,Mar,Apr,May,Jun,Jul", "1,2,3,4,5,6"])
def test_every_shipment_may_be_out_of_warranty(header):
    text = f"month,shipped,{header} / Jan,100,4,9,,,, / Feb,100,,5,8,,, / Mar,100,,,4,10,,"
    data = read_warranty(source(text), length=2)
    assert (data.lower[~data.failed].tolist(), data.warranty.ages) == ([2, 2, 2], [6, 5, 4])


def test_a_return_after_the_warranty():
    with pytest.raises(lz.DataError, match="line 2, column 'Sep': a return after the warranty's end at age 2; give"):
        read_warranty(source(TABLE), length=2)


@pytest.mark.parametrize("length", [0, -1, 2.5, math.nan, True, "a year"])
def test_bad_lengths(length):
    with pytest.raises(lz.DataError, match="whole number of the table's periods"):
        read_warranty(source(TABLE), length=length)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,shipped,Jun,Jul,Aug / Jun,200,1,3,6 / Jul,90,,2,5 / Aug,150,,,4", "read as their first in service"),
        ("month,shipped,1,2,3 / Jun,200,1,3,6 / Jul,90,2,5,0 / Aug,150,4,0,0", "read as periods still to come"),
        (TABLE.replace("Sep", "Sep,Oct"), "'Oct' are blank"),
        (TABLE.replace("Sep", "Sep,Okotber").replace("3,6", "3,6,1"), "'Okotber' was not read as returns"),
        (TABLE.replace("Sep", "Sep,Total").replace("3,6", "3,6,6"), "line 2: 'Total' is not the sum"),
        (TABLE + " / Dec,70,,,", "Left out the shipments 'Dec'"),
    ],
)
def test_warnings(text, message):
    with pytest.warns(lz.LifezooWarning, match=message):
        assert rows(lz.read(source(text))) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("90,,2", "90,1,2"), "line 3, column 'Jul': a return before shipping"),
        (TABLE.replace("150,,,4", "150,1,,4"), "line 4, column 'Jul': a return before shipping"),
        (TABLE.replace("90,,2,5", "6,,2,5"), "line 3, column 'Sep': the returns up to here are more than"),
        (TABLE.replace("Jul,90", "Jul,"), "^line 3, column 'shipped': the number of units shipped is missing[^\n]*$"),
        (TABLE.replace("1,3,6", "1,x,6"), "line 2, column 'Aug': 'x' is not a whole number"),
        (TABLE.replace("1,3,6", "1,-3,6"), "line 2, column 'Aug': '-3' is not a whole number"),
        (TABLE.replace("Aug,Sep", "Sep,Oct"), "'Jul', 'Sep' do not follow each other"),
        (TABLE.replace("Jun", "Apr"), "line 2, .*the returns begin later"),
        (TABLE.replace("Jul,90", "Jly,90"), "line 3, .*write this shipment's period"),
        ("Cumulative returns / " + TABLE, "cumulative"),
        ("time,status / 5,F", "not a warranty table"),
    ],
)
def test_errors_name_the_cell(text, message):
    with pytest.raises(lz.DataError, match=message):
        read_warranty(source(text))


def test_other_tables_are_not_warranty_tables():
    assert lz.read(source("time,qty,2020,2021 / 5,3,10,11 / 9,4,12,14")).warranty is None
    with pytest.raises(lz.DataError, match="only such a table takes exact"):
        lz.read([1, 2], exact=True)
