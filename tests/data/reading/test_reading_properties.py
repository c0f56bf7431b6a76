"""Properties that hold for any data and any way of writing them."""

import contextlib
import csv
import datetime as dt
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import lifezoo as lz

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)

units = st.lists(st.tuples(st.integers(1, 10**9), st.booleans()), min_size=1, max_size=12)
STATUS = [
    ("status", "failed", "right"),
    ("Status", "F", "S"),
    ("EVENT", "1", "0"),
    ("Censored", "0", "1"),
    ("Failed?", "yes", "no"),
    ("suspended", "FALSE", "TRUE"),
]


@st.composite
def life_data(draw):
    rows = []
    for _ in range(draw(st.integers(1, 8))):
        time = draw(st.floats(1e-9, 1e12) | st.sampled_from([1.234, 950.0]))
        lower, upper = draw(st.sampled_from([(time, time), (time, np.inf), (0, time), (time, 2 * time)]))
        cause = draw(st.sampled_from([None, "a", "1", "1.0", "NA", "None", "a|b", "Total", 'x, "y"', "censored"]))
        rows.append((lower, upper, draw(st.integers(1, 10**6)), draw(st.sampled_from([0, lower / 2])), cause))
    lower, upper, count, entry, cause = zip(*rows, strict=True)
    name = draw(st.sampled_from(["load", "time", "status", "n", "start"]))
    return lz.LifeData(lower, upper, count=count, entry=entry, cause=cause, columns={name: np.add(count, 0.5)})


@seeded
@given(life_data())
def test_round_trip(data):
    frame = data.to_frame()
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        pd.testing.assert_frame_equal(lz.read(source).to_frame(), frame, check_exact=True)


@seeded
@given(
    units,
    st.sampled_from(STATUS),
    st.sampled_from(",;\t"),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Rückläufer 2024\n\n", "Site: A; line 2, hall 3\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_dialect_gives_the_same_data(rows, status, delimiter, marks, encoding, title, quoting):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow(["Time (hours)", status[0]])
    for hundredths, failed in rows:
        number = f"{hundredths / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        writer.writerow([number, status[1 if failed else 2]])
    data = lz.read(io.BytesIO((title + text.getvalue()).encode(encoding)))
    assert list(zip(data.lower, data.failed, strict=True)) == [(time / 100, failed) for time, failed in rows]


@seeded
@given(st.lists(st.sampled_from(["5,F,", "5,S", "", ",,", '5,F,"a\nb"', "-5,F,", "-5,S"]), max_size=15))
def test_errors_name_exactly_the_bad_lines(rows):
    text = "\n".join(["time,status,note", *rows, "-1,F,"])
    bad = [f"line {number}" for number, line in enumerate(text.split("\n"), start=1) if line.startswith("-")]
    with pytest.raises(lz.DataError) as caught:
        lz.read(io.StringIO(text))
    assert str(caught.value).split(":")[0].split(", ") == bad


@seeded
@given(
    st.lists(st.tuples(st.dates(dt.date(1990, 1, 1), dt.date(2030, 1, 1)), st.integers(1, 5000)), min_size=1),
    st.booleans(),
)
def test_dates_are_read_rightly_or_asked_about(rows, dayfirst):
    form = "%d/%m/%Y" if dayfirst else "%m/%d/%Y"
    text = "in service,failed\n" + "".join(f"{d:{form}},{d + dt.timedelta(age):{form}}\n" for d, age in rows)
    try:
        data = lz.read(io.StringIO(text))
    except lz.DataError as error:
        assert "--dayfirst" in str(error)
        data = lz.read(io.StringIO(text), dayfirst=dayfirst)
    assert data.upper.tolist() == [age for _, age in rows]


HEADERS = ["", "time\n", "time,status\n", "lower;upper;count\n", "start,failed\n", "time,cause,x\n", "a b\n"]
PIECES = [
    *',,;\t\n\n\n" +*<-.\r\x1e\x1f²é',
    "1",
    "0",
    "25",
    "1,234",
    "F",
    "S",
    "NA",
    "inf",
    "Total",
    "2024-01-13",
]


@settings(seeded, max_examples=400)
@given(st.sampled_from(HEADERS), st.lists(st.sampled_from(PIECES), max_size=20), st.binary(max_size=2))
def test_junk_gives_data_or_a_data_error(header, pieces, tail):
    with warnings.catch_warnings(), contextlib.suppress(lz.DataError):
        warnings.simplefilter("ignore", lz.LifezooWarning)
        assert lz.read(io.BytesIO((header + "".join(pieces)).encode() + tail)).units > 0
