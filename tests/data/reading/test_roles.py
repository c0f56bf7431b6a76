"""Which column is which: tables that are read, tables that are queried, and the advice for those."""

import ast
import io
import re
import shlex
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import lifezoo as lz

INF = np.inf
ADVICE = re.compile(r"^- (\w+=.*?) \((--.*?)\) reads (.*?): (\d.*)$", re.MULTILINE)


def read(text, **options):
    return lz.read(io.StringIO(text.replace(" / ", "\n")), **options)


def rows(data):
    """(lower, upper, count), and the entry if any row has one."""
    columns = [data.lower, data.upper, data.count, *([data.entry] if data.entry.any() else [])]
    return list(zip(*(column.tolist() for column in columns), strict=True))


def outcome(text, **options):
    """The data, if any, and all that the reader said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return read(text, **options), "\n".join(str(warning.message) for warning in caught)
        except lz.DataError as error:
            return None, str(error)


def follow(text, message):
    """The data from each piece of advice, which must be what it promised, with nothing more to settle."""
    found = []
    for python, flags, roles, totals in ADVICE.findall(message):
        options = {word.arg: word.value.value for word in ast.parse(f"f({python})", mode="eval").body.keywords}
        assert shlex.split(flags) == [x for k, v in options.items() for x in (f"--{k.replace('_', '-')}", str(v))]
        data, said = outcome(text, **options)
        assert data is not None, said
        assert not ADVICE.search(said)
        assert str(data) == totals
        assert data.warranty or data.reading.lines()[0] == f"Read {roles}."
        found.append(data)
    return found


ONE_EACH = [(400, 400, 1), (1800, INF, 1)]
ENTERED = [(5, INF, 1, 2), (9, 9, 1, 5), (7, INF, 1, 3)]
LOOKED_AT = [(0, 400, 2), (400, INF, 28), (1000, INF, 40), (0, 1600, 11), (1600, INF, 14)]
INSPECTED = [(0, 50, 4), (50, 200, 6), (200, INF, 9)]
TWO_LISTS = [(37, 37, 1), (200, INF, 5), (67, 67, 2), (300, INF, 8)]
TIMES = ["rfstime", "futime", "survTime", "Thousands of Cycles", "stime", "days_to_failure", "T", "hours", "timeWeeks"]
PAIRS = ["age_entry,age_exit", "t0,time", "time_entry,time_exit", "start,stop", "tstart,tstop", "enter,exit"]
PAIRS += ["ageentry,age", "time1,time2", "Hours in,Hours out", "initial age,final age", "TIME0,TIME1"]
CLEAR = [
    *((f"age,{name},status / 55,400,1 / 49,1800,0", ONE_EACH) for name in TIMES),
    *((f"time,{name} / 400,1 / 1800,0", ONE_EACH) for name in ["E", "d", "fustat", "relapse", "Churn"]),
    *((f"{names},status / 2,5,0 / 5,9,1 / 3,7,0", ENTERED) for names in PAIRS),
    ("Age (years),Thousands of Cycles,Status / 55,400,1 / 49,1800,0", ONE_EACH),
    ("hours,status,age,weight,temperature / 400,1,55,71,40 / 1800,0,49,65,60", ONE_EACH),
    ("pgtime,pgstat,age / 400,1,55 / 1800,0,49", ONE_EACH),
    ("AVAL,CNSR,AGE / 400,0,55 / 1800,1,49", ONE_EACH),
    ("time,category / 400,F / 1800,C", ONE_EACH),
    ("Strength (ksi),Status / 400,Failed / 1800,Right", ONE_EACH),
    ("time,status,note / -,, / 400,F, / 1800,S,", ONE_EACH),
    ("time,status,x1,x2,n / 400,1,0.5,3,1 / 1800,0,0.2,4,1", ONE_EACH),
    ("time status / 1 400 1 / 2 1800 0 / 3 5 1", [*ONE_EACH, (5, 5, 1)]),
    ("start,stop,event,age / 0,50,1,61 / 0,6,0,48 / 7,30,1,48", [(50, 50, 1, 0), (6, INF, 1, 0), (30, 30, 1, 7)]),
    ("studytime,died,_st,_d,_t,_t0 / 3,0,1,0,5,2 / 4,1,1,1,9,5 / 4,0,1,0,7,3", ENTERED),
    ("Hours,Inspected,Cracked / 400,30,2 / 1000,40,0 / 1600,25,11", LOOKED_AT),
    ("Hours,Tested,Passed / 400,30,28 / 1000,40,40 / 1600,25,14", LOOKED_AT),
    ("Hours,Cracked,Not cracked / 400,2,28 / 1000,0,40 / 1600,11,14", LOOKED_AT),
    ("Time Lower,Time Upper,Censoring Indicator,Count / 50,50,Left,4 / 50,200,Interval,6 / 200,200,Right,9", INSPECTED),
    ("HoursL,HoursU,Event,Count / 50,,Left,4 / 50,200,Interval,6 / ,200,Right,9", INSPECTED),
    ("lower,upper,Censoring Indicator / 5,5,Left / 9,,Right", [(0, 5, 1), (9, INF, 1)]),
    ("lower,upper,event,count / 50,50,2,4 / 50,200,3,6 / 200,200,0,9", INSPECTED),
    ("Hours Lower,Hours Upper,n / 0,50,4 / 50,200,6 / 200,,9", INSPECTED),
    ("Start,End,Freq / *,50,4 / 50,200,6 / 200,*,9", INSPECTED),
    ("left,right,qty / 0,50,4 / 50,200,6 / 200,-1,9", INSPECTED),
    ("Number in State,Last Inspected,State F or S,State End Time / 4,0,F,50 / 6,50,F,200 / 9,0,S,200", INSPECTED),
    ("Failure time,Qty,Suspension time,Qty susp / 37,1,200,5 / 67,2,300,8", TWO_LISTS),
    ("Qty,Failure time,Qty,Suspension time / 1,37,5,200 / 2,67,8,300", TWO_LISTS),
    ("Hours at failure,Hours at suspension,Qty / 37,,1 / ,200,5 / 67,,2 / ,300,8", TWO_LISTS),
    ("time,failures,suspensions / 37,1,0 / 200,,5 / 67,2, / 300,0,8", TWO_LISTS),
    ("failures,right censored / 37,200 / 67,200", [(37, 37, 1), (200, INF, 1), (67, 67, 1), (200, INF, 1)]),
    ("failures,right_censored / 37,200 / 67,", [(37, 37, 1), (200, INF, 1), (67, 67, 1)]),
    ("x,c,n / 3,0,1 / 5,1,4 / 2,-1,2", [(3, 3, 1), (5, INF, 4), (0, 2, 2)]),
    ("start,failed / 1887-05-12,1893-10-30", [(2363, 2363, 1)]),
    ("id,start,stop,event / 1,0,6,0 / 1,6,30,1", [(6, INF, 1, 0), (30, 30, 1, 6)]),
    ("machine,time,status / A,5,1 / A,7,1 / B,9,0", [(5, 5, 1), (7, 7, 1), (9, INF, 1)]),
]


@pytest.mark.parametrize(("text", "expected"), CLEAR)
def test_clear_tables_are_read_without_a_word(text, expected):
    assert rows(read(text)) == expected


# The table, whether it is read with a warning, and the rows of some of its readings, the likeliest first.
DOUBTFUL = [
    ("number,time,status / 3,400,1 / 1,1800,0", True, [[(400, 400, 3), (1800, INF, 1)], ONE_EACH]),
    ("age,edrel,status / 55,400,1 / 49,1800,0", True, [[(55, 55, 1), (49, INF, 1)], ONE_EACH]),
    ("time,status,pcs / 400,1,1 / 1800,0,9", True, [ONE_EACH, [(400, 400, 1), (1800, INF, 9)]]),
    (
        "Time,Censor,Freq / 5,0,1 / 6,0,1 / 7,0,2 / 9,1,80",
        True,
        [[(5, 5, 1), (6, 6, 1), (7, 7, 2), (9, INF, 80)], [(5, INF, 1), (6, INF, 1), (7, INF, 2), (9, 9, 80)]],
    ),
    (
        "Hours,Status,Weight / 5,F,1 / 6,F,1 / 7,F,1 / 9,S,80",
        True,
        [[(5, 5, 1), (6, 6, 1), (7, 7, 1), (9, INF, 80)], [(5, 5, 1), (6, 6, 1), (7, 7, 1), (9, INF, 1)]],
    ),
    *(
        (
            f"h,{name} / 800,2 / 850,1 / 930,1 / 960,5",
            True,
            [[(t, t, 1) for t in (800, 850, 930, 960)], [(800, 800, 2), (850, 850, 1), (930, 930, 1), (960, 960, 5)]],
        )
        for name in ["f", "k", "nombre"]
    ),
    ("lower,upper,f / 0,50,4 / 50,200,6 / 200,,9", True, [[(0, 50, 1), (50, 200, 1), (200, INF, 1)], INSPECTED]),
    ("time / 12 / 57 / 100 / 100", True, [[(t, t, 1) for t in (12, 57, 100, 100)]]),
    ("hours,miles,cens / 400,3,1 / 1800,7,0", False, [ONE_EACH, [(3, INF, 1), (7, 7, 1)]]),
    ("time,status / 400,2 / 1800,0 / 5,1", False, [[*ONE_EACH, (5, 5, 1)], [*ONE_EACH, (5, INF, 1)]]),
    ("time,fate / 400,scrap / 1800,keep", False, [ONE_EACH, [(400, 400, 1), (1800, 1800, 1)]]),
    ("400,1 / 1800,0", False, [ONE_EACH]),
    ("from,to,status / 2,5,0 / 5,9,1 / 3,7,0", False, [ENTERED]),
    ("install hours,removal hours,status / 2,5,0 / 5,9,1 / 3,7,0", False, [ENTERED]),
    ("Start,End / 1,5 / 2,9", False, [[(1, 5, 1), (2, 9, 1)], [(5, 5, 1, 1), (9, 9, 1, 2)]]),
    ("time,status,entry / 400,1,500 / 1800,0,1900", False, [ONE_EACH]),
    ("time,n,failed / 400,30,2 / 1000,40,0 / 1600,25,11", False, [LOOKED_AT]),
    ("Inspection time,Failed / 5,1 / 9,0", False, [[(0, 5, 1), (9, INF, 1)], [(5, 5, 1), (9, INF, 1)]]),
    ("failure time,removed / 3,0 / 5,3", False, [[(3, 3, 1), (5, 5, 1), (5, INF, 3)]]),
    ("lower,upper,failures,withdrawn / 0,10,3,2 / 10,20,4,0", False, [[(0, 10, 3), (5, INF, 2), (10, 20, 4)]]),
    ("time,time2,status / 5,,0 / 7,,1 / 3,,2 / 2,6,3", False, [[(5, INF, 1), (7, 7, 1), (0, 3, 1), (2, 6, 1)]]),
    ("Ship date,Return date / 2020-01-01,2020-02-01", False, [[(31, 31, 1)]]),
    ("hours,installed,failed / 70,2020-01-01,2020-02-01", False, [[(31, 31, 1)], [(70, 70, 1)]]),
]


@pytest.mark.parametrize(("text", "warns", "readings"), DOUBTFUL)
def test_doubtful_tables_get_advice_that_reads_them(text, warns, readings):
    data, message = outcome(text)
    assert (data and rows(data)) == (readings[0] if warns else None)
    offered = [rows(data) for data in follow(text, message)]
    assert [reading for reading in readings if reading not in offered] == []


VALUES = {
    "late": ["40", "55", "61", "90"],
    "later": ["400", "950", "120", "1800"],
    "early": ["0", "5", "3", "12"],
    "counts": ["1", "7", "1", "20"],
    "flags": ["1", "0", "1", "0"],
    "codes": ["0", "1", "2", "1"],
    "words": ["F", "S", "F", "F"],
    "labels": ["wear", "", "crack", "wear"],
    "gaps": ["100", "", "300", ""],
    "dates": ["2020-01-01", "2020-02-01", "2020-01-15", "2020-03-01"],
    "ends": ["2021-01-01", "", "2021-01-15", "2021-03-01"],
}
HEADERS = {
    "late later": "time age hours stop end futime time2 x upper failures suspended truncation foo",
    "early": "start entry t0 lower from time1 left bar",
    "counts": "n number qty weight inspected failed removed id",
    "flags codes words": "status cens event flag censored d",
    "labels": "mode outcome",
    "gaps": "right suspension_time miles",
    "dates": "installed built",
    "ends": "failure_date removal_date last",
}
COLUMNS = [(name, kind) for kinds, names in HEADERS.items() for kind in kinds.split() for name in names.split()]


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=5, unique_by=lambda column: column[0]))
@pytest.mark.slow
def test_all_advice_gives_the_reading_that_it_promises(columns):
    text = pd.DataFrame({name: VALUES[kind] for name, kind in columns}).to_csv(index=False)
    follow(text, outcome(text)[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,time,status / 7,100,1 / 7,250,1 / 7,600,0 / 8,550,0", "Units repeat in 'id'.*use lz.read_repairs"),
        ("Engine,Days,Event / a,100,1 / a,250,1 / a,600,0 / b,550,0", "Units repeat in 'Engine'"),
        ("time,status,cause / 1,F,wear / 2,F,wear.", "'wear', 'wear.'"),
        ("start,end,status / 10,100,F / 100,200,S", "readings of a clock"),
        ("Hours,Inspected,Cracked / 400,30,2 / 1000,28,7 / 1600,21,11", "the same units were inspected again"),
        ("Hours,Inspected,Percent / 400,30,6.7 / 1000,40,17.5", "'Inspected' was not used"),
        ("time,status,truncated / 4,F,yes / 5,F,no", "'truncated' was not used"),
        ("T,E / 1,0 / 1,0 / 1,0 / 2,1 / 3,1 / 7,1", "limits of detection"),
    ],
)
def test_cautions(text, message):
    with pytest.warns(lz.LifezooWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("lot", "2 1 1 5"), ("id", "2 1 3 7"), ("volts", "2 1 1 5"), ("cavity", "1 1 2 4 3"), ("F", "70 70 120 150")],
)
def test_small_whole_covariates_are_not_counts(header, cells):
    values = [int(cell) for cell in cells.split()]
    assert lz.read({"hours": 800 + 37 * np.arange(len(values)), header: values}).units == len(values)


FATIGUE = "stress,cycles / 340,120000 / 320,380000 / 300,2100000 / 290,5000000 / 290,5000000 / 280,5000000"


def test_a_pile_at_the_largest_time_is_asked_about():
    data, message = outcome(FATIGUE)
    assert data is None
    assert "- status='none' (--status none) reads" in message
    assert "- runout=5000000 (--runout 5000000) reads" in message
    assert [data.failures for data in follow(FATIGUE, message)] == [6, 3]
    assert "runout=1000 " in outcome("hours,qty / 212,1 / 540,1 / 873,1 / 1000,17")[1]


@pytest.mark.parametrize(
    "times",
    [[10, 20, 30, 30, 30], [3, 4, 4, 5, 5, 5, 6, 6, 6, 6], [24, 48, 48, 96, 96, 168, 168, 168], [1.7, 8.3, 8.3]],
)
def test_the_ties_of_rounded_times_are_failures(times):
    assert lz.read(times).failures == len(times)


def test_the_runout_option():
    assert rows(read("cycles / 400 / 1000 / 1800", runout="1e3")) == [(400, 400, 1), (1000, INF, 1), (1800, INF, 1)]
    assert rows(read("cycles,status / 400,F / 1800,", runout=1000)) == ONE_EACH
    assert outcome("cycles,status / 400,F / 1800,F", runout=1000)[1].startswith("line 3: the unit is marked as failed")
    assert "a number above 0" in outcome(FATIGUE, runout=-1)[1]
    assert "one time for each row" in outcome("a,b / 1,2", lower="a", upper="b", runout=2)[1]


def test_every_possible_status_is_offered():
    flags = {f"flag{number}": [number >> bit & 1 for bit in range(5)] for number in range(1, 15)}
    text = pd.DataFrame({"time": [5, 8, 13, 21, 34], **flags}).to_csv(index=False)
    message = outcome(text)[1]
    offered = [data.failed.tolist() for data in follow(text, message)]
    for values in list(flags.values())[:12]:
        assert values in offered
        assert [1 - value for value in values] in offered
    assert "could also be in 'flag13', 'flag14'" in message
    assert "could also be in 'a', 'b'" in outcome("time,a,b,cens / 5,1,0,1 / 6,0,0,1 / 7,1,1,0")[1]


def test_times_that_pile_up_are_evidence():
    rng = np.random.default_rng(1)
    lives = rng.integers(1, 100, 60)
    table = {"week": np.minimum(lives, 52), "age": rng.integers(18, 60, 60)}
    assert lz.read(table | {"arrest": lives < 52}).reading.roles == {"time": "week", "status": "arrest"}
    text = pd.DataFrame({"time": table["week"], "status": (lives >= 52).astype(int)}).to_csv(index=False)
    assert [data.failures for data in follow(text, outcome(text)[1])] == [sum(lives >= 52), sum(lives < 52)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Hours,Inspected,Cracked / 4,30,2 / 5,40,7 / 6,9,1 / 7,9,11", "line 5: 'Cracked' is more than 'Inspected'"),
        ("Failure time,Qty,Suspension time,Qty susp / 37,1,200,5 / 67,2,,8", "line 3: 'Qty susp' has no time"),
        ("lower,upper,status / 5,9,left / 7,7,F", "line 2: the status in 'status' contradicts"),
        ("time,status,truncated_at / 1,F,6 / 2,S,8", "line 3: a running unit cannot be right truncated"),
        ("time,right truncation / 7,6 / 9,8", "line 2, line 3: truncated_at is before the failure"),
        ("start,failed / 1900-01-01,2020-01-01 / 2019-01-01,2020-01-01 / 2019-01-01,2020-01-01", "line 2: 'start'"),
    ],
)
def test_faults_name_their_lines(text, message):
    data, said = outcome(text)
    assert data is None
    assert message in said


@pytest.mark.parametrize("name", ["truncated_at", "right truncation", "Right Truncation Time", "TrunTime"])
def test_right_truncation(name):
    text = f"time,{name} / 1,6 / 2.5, / 4,9"
    assert read(text).truncated_at.tolist() == [6, INF, 9]
    assert read(text.replace(name, "z"), truncated_at="z").truncated_at.tolist() == [6, INF, 9]
    assert np.isinf(read(text, truncated_at="none", entry="none").truncated_at).all()


def test_the_reading_is_recorded():
    data = read("Hours;State;Qty;load / 5;F;1;2,5 / 9;S;4;3")
    assert data.reading.lines() == [
        "Read 'Hours' as time, 'State' as status, 'Qty' as count.",
        "In 'State', read 'F' as failed; 'S' as still running.",
        "Other columns: 'load'.",
    ]
    assert data["load"].tolist() == [2.5, 3]
    assert lz.read(pd.DataFrame({"time": [1, 2], "load": ["2,5", "3"]}))["load"].tolist() == [2.5, 3]


def test_one_look_by_options_and_by_constructor():
    text = "a,b,c,volts,mode / 400,30,2,5,wear / 1000,40,0,6, / 1600,25,11,7,leak"
    more = {"columns": {"volts": [5, 6, 7]}, "cause": ["wear", None, "leak"]}
    for data in (
        read(text, time="a", inspected="b", failures="c"),
        lz.LifeData.inspected([400, 1000, 1600], [30, 40, 25], [2, 0, 11], **more),
    ):
        assert rows(data) == LOOKED_AT
        assert (data["volts"].tolist(), data.cause.tolist()) == ([5, 5, 6, 7, 7], ["wear", "", "", "leak", ""])
    with pytest.raises(lz.DataError, match="row 2: more units failed than were inspected"):
        lz.LifeData.inspected([1, 2], [5, 5], [1, 6])


def test_time_is_linear_in_the_columns():
    def seconds(columns):
        lines = [["time", *(f"z{n}" for n in range(columns))], *([cell] * (columns + 1) for cell in ("5", "7", "4"))]
        start = time.process_time()
        assert read(" / ".join(map(",".join, lines))).units == 3
        return time.process_time() - start

    assert seconds(4000) < 20 * seconds(500)


def test_running_out_of_memory(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("lifezoo.data.reading.tidy", exhausted)
    with pytest.raises(lz.DataError, match="not enough memory"):
        read("time / 5")
