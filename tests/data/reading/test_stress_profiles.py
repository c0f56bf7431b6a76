"""A step-stress test kept as two tables: the units, and the profiles that they followed."""

import io

import numpy as np
import pytest

import lifezoo as lz

UNITS = "serial,hours,status,profile / a,5,F,A / b,12,F,B / c,15,S,A / d,10,F,A"


def read(units, profiles):
    units, profiles = (io.StringIO(text.replace(" / ", "\n")) for text in (units, profiles))
    return lz.read(units, profiles=profiles)


@pytest.mark.parametrize(
    "profiles",
    [
        "profile,start,volts / A,0,2 / A,10,3 / B,8,5 / B,0,4",
        "Profile,step,duration,volts / a,1,10,2 / a,2,10,3 / b,1,8,4 / b,2,8,5",
        "profile,stop,volts / A,10,2 / A,,3 / B,8,4 / B,12,5",
        "profile;Start time (h);End time (h);volts / A;0;10;2,0 / A;10;20;3 / B;0;8;4 / B;8;20;5",
        "serial,hours,volts / a,0,2 / b,0,4 / b,8,5 / c,0,2 / c,10,3 / d,0,2",
    ],
)
def test_each_unit_gets_a_row_for_each_step_that_it_reached(profiles):
    data = read(UNITS, profiles)
    assert sorted(zip(data.unit, data.entry, data.lower, data.failed, data["volts"], strict=True)) == [
        ("a", 0, 5, True, 2),
        ("b", 0, 8, False, 4),
        ("b", 8, 12, True, 5),
        ("c", 0, 10, False, 2),
        ("c", 10, 15, False, 3),
        ("d", 0, 10, True, 2),
    ]
    again = lz.read(data.to_frame())
    assert again.has_rows_of(data) and again.units == 4


def test_counts_and_causes_under_one_profile():
    data = read("hours,status,mode,count / 15,F,b,2 / 15,S,,4", "start,volts / 0,2 / 10,3")
    assert (data.count.tolist(), data.cause.tolist()) == ([2, 2, 4, 4], ["", "b", "", ""])
    assert np.array_equal(data.rows("in service"), [0, 0, 0, 1])


@pytest.mark.parametrize(
    ("units", "profiles", "message"),
    [
        (UNITS, "profile,start,volts / A,0,2", "unit 'b' follows a profile that"),
        (UNITS, "stop,volts / 10,2 / 12,3", "unit 'c' outlasts its profile"),
        (UNITS, "from,to,volts / 0,10,2 / 11,20,3", "line 3: the profile has a gap or an overlap"),
        (UNITS, "profile,start,volts / A,0,2 / B,5,3", "profile 'b' must begin at age 0"),
        (UNITS, "profile,start,volts / A,0,2 / ,10,3 / B,0,4", "line 3: the name is missing"),
        (UNITS, "name,duration,volts / A,10,2 / A,10,3 / B,20,4", "'name' names several profiles"),
        (UNITS, "duration (min),volts / 600,2 / 600,3", "profile is in minutes.*hours"),
        (UNITS, "hours,volts / 10,2 / 20,3", "start, stop or duration"),
        (UNITS, "start / 0 / 10", "no conditions"),
        ("hours,status,volts / 5,F,2 / 25,F,3", "duration,volts,rh / 30,2,50 / 30,3,50", "Both tables have 'volts'"),
        ("hours,status,step / 5,F,1 / 15,F,2", "step,duration,volts / 1,20,2 / 2,20,3", "Both tables have 'step'"),
    ],
)
def test_tables_that_do_not_fit_together(units, profiles, message):
    with pytest.raises(lz.DataError, match=message):
        read(units, profiles)
