"""`lz.read_repairs` reads the files that people have, or asks."""

import io

import numpy as np
import pandas as pd
import pytest

import lifezoo as lz


def read(text, **options):
    return lz.read_repairs(io.StringIO(text.replace(" / ", "\n")), **options)


def spans(data):
    """Systems apart by |. A span ends in a repair, or with + if still running, or x if removed."""
    marks = np.select([data.failed, data.removed], ["", "x"], "+")
    texts = [
        f"{a:g}-{b:g}{m}{f'*{n}' * int(n > 1)}"
        for a, b, m, n in zip(data.entry, data.lower, marks, data.count, strict=True)
    ]
    return " | ".join(pd.Series(texts).groupby(data.unit, sort=False).agg(" ".join))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("system,age,event,x / A,10,repair,3 / A,25,repair,3 / A,30,end,3 / B,20,end,4", {}),
        ("system,age,event / A,30,end / B,20,end / A,25,repair / A,10,repair", {}),
        ("Engine;Serial;Hours;Status / A;7;10,0;Failure / A;7;25;Failure / A;7;30;Running / B;9;20;Running", {}),
        ("System,Time,Retirement / 1,10,1 / 1,25,1 / 1,30,0 / 2,20,0", {}),
        ("x,i,c,n / 10,1,0,1 / 25,1,0,1 / 30,1,1,1 / 20,2,1,1", {}),
        ("id,days,value / 1,10,1 / 1,25,1 / 1,30,-1 / 2,20,-1", {}),
        ("id,days,type / 1,10,F / 1,25,F / 1,30,E / 2,20,E", {}),
        ("id,days,state / 1,10,F / 1,25,F / 1,30,S / 2,20,S", {}),
        ("System ID,Event,Time to Event / 1,S,0 / 1,F,10 / 1,F,25 / 1,E,30 / 2,S,0 / 2,E,20", {}),
        ("id,tstart,tstop,status / 1,0,10,1 / 1,10,25,1 / 1,25,30,0 / 2,0,20,0", {}),
        ("pump,time between failures,censored / A,10,0 / A,15,0 / A,5,1 / B,20,1", {}),
        ("pump,hours since last failure,current hours / A,10,30 / A,15,30 / B,,20", {}),
        ("pump,hours,status / A,10,F / A,15,F / A,5,S / B,20,S", {"gaps": True}),
        ("pump,failure time,end time / A,10,30 / A,25,30 / B,,20", {}),
        ("pump,failure number,hours,end / A,1,10,30 / A,2,25,30 / B,,,20", {}),
        ("pump,n,hours,end / A,1,10,30 / A,2,25,30 / B,,,20", {}),
        (
            "work order id,asset,odometer,downtime,event / 5,A,10,2,repair / 8,A,25,1,repair / 9,B,20,,end",
            {"as_of": 30},
        ),
        ("system,age,failures / 1,10,1 / 1,25,1 / 1,30,0 / 2,20,0", {}),
        ("a,b,c / 1,10,x / 1,25,y / 1,30,z / 2,20,z", {"unit": "a", "time": "b", "status": "c", "failed": "x,y"}),
        (
            "truck,installed,failure date,repair hours,as of / A,2020-01-01,2020-01-11,2,2020-01-31 "
            "/ A,2020-01-01,2020-01-26,1,2020-01-31 / B,2020-01-11,,,2020-01-31",
            {},
        ),
        (
            "asset,date,event / A,2020-01-01,installed / A,2020-01-11,repair / A,2020-01-26,repair "
            "/ B,2020-01-11,installed",
            {"as_of": "2020-01-31"},
        ),
        (
            "asset,date,event / A,11/01/2020,repair / A,26/01/2020,repair / A,31/01/2020,end / B,21/01/2020,end",
            {"start": "2020-01-01"},
        ),
    ],
)
def test_one_fleet_in_many_layouts(text, options):
    data = read(text, **options)
    assert spans(data) == spans(lz.read_repairs(data.to_frame())) == "0-10 10-25 25-30+ | 0-20+"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("system,age,event,count / 1,10,repair,2 / 1,30,end,1 / 2,25,end,12", {}, "0-10 10-10 10-30+ | 0-25+*12"),
        ("id,days,value / 1,10,2 / 1,30,-1 / 2,25,-1", {"count": "value"}, "0-10 10-10 10-30+ | 0-25+"),
        ("system,month,failures / 1,1,0 / 1,2,1 / 1,3,0 / 2,1,2 / 2,2,0", {}, "0-1+ 1-2 2-3+ | 0-1 1-1 1-2+"),
        ("system,age,event / 1,5,start / 1,10,repair / 1,30,end / 2,25,scrapped", {}, "5-10 10-30+ | 0-25x"),
        ("system,entry,age,event / 1,5,10,repair / 1,5,30,end / 2,0,25,end", {}, "5-10 10-30+ | 0-25+"),
        ("id,start,stop,status / 1,0,10,0 / 1,10,30,1 / 1,35,40,0", {"failed": 1}, "0-10+ 10-30 35-40+"),
        (
            "system,age,event / 1,10,1 / 2,30,0 / 3,25,1",
            {"failed": 1, "as_of": 40},
            "0-10 10-40+ | 0-30+ | 0-25 25-40+",
        ),
        ("system,age,event / 1,10,repair / 1,15,check", {"failed": "repair", "as_of": 40}, "0-10 10-15+ 15-40+"),
        ("pump,hours / A,10 / A,15 / B,20", {"as_of": "none"}, "0-10 10-15 15-15+ | 0-20 20-20+"),
        (
            "truck,installed,failure date,retired / A,2020-01-01,2020-01-11,2020-01-21 / B,2020-01-01,2020-01-06,",
            {"as_of": "2020-01-31"},
            "0-10 10-20x | 0-5 5-30+",
        ),
    ],
)
def test_counts_late_starts_and_ends(text, options, expected):
    data = read(text, **options)
    assert spans(data) == spans(lz.read_repairs(data.to_frame())) == expected


def test_one_system_as_a_list():
    assert spans(lz.read_repairs([10, 25, 70])) == "0-10 10-25 25-70 70-70+"
    assert spans(lz.read_repairs(np.array([10, 5, 70.0]), gaps=True, as_of=100)) == "0-10 10-15 15-85 85-100+"


@pytest.mark.parametrize(
    ("text", "doubt", "expected"),
    [
        ("pump,hours / A,10 / B,20 / A,15", "'A', 'B' had no end.*overstated", "0-10 10-15 15-15+ | 0-20 20-20+"),
        ("system,age,event / 1,10,pump / 1,15,seal / 1,30,end", "'pump', 'seal' was read as a", "0-10 10-15 15-30+"),
        ("id,days,cost / 1,10,12.5 / 1,15,20 / 1,30,-1", "'12.5', '20' was read as a", "0-10 10-15 15-30+"),
    ],
)
def test_a_guess_is_said(text, doubt, expected):
    with pytest.warns(lz.LifezooWarning, match=doubt):
        assert spans(read(text)) == expected


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("system,age,event / 1,10,1 / 2,30,0 / 3,25,1", "which of '0', '1'.*failed=1"),
        ("id,days,value / 1,10,1 / 1,20,2 / 1,30,-1", "count='value'"),
        ("system,age,event / 1,10,repair / 1,15,inspection / 1,30,end", "failed='repair'"),
        ("system,age,event / 1,10,pump / 1,15,seal / 2,25,pump / 2,28,seal", "failed='pump,seal'"),
        ("pump,hours / A,10 / A,5 / A,30 / B,20 / B,7", "gaps=True"),
        ("asset,date,odometer / A,2020-02-01,100 / A,2020-03-01,250", "'date', 'odometer' could serve as time"),
        ("asset,date / A,2020-02-01 / A,2020-03-01", "date in service is unknown"),
        ("boat,km / a,10 / a,20 / b,15", "unit='boat'"),
        ("system,age,event / 1,0,repair / 1,5,end", "line 2: the repair is no later"),
        ("system,age,event / 1,10,repair / ,20,end", "line 3: the system is missing"),
        ("system,age,end / 1,10,50 / 7,60,50", "unit '7' has a repair after its end"),
    ],
)
def test_doubt_is_a_question(text, question):
    with pytest.raises(lz.DataError, match=question):
        read(text)


def test_the_reader_of_lives_points_here():
    log = {"system": [1, 1, 1, 2], "age": [10, 25, 30, 20], "event": ["repair", "repair", "end", "end"]}
    with pytest.raises(lz.DataError, match=r"use lz.read_repairs"):
        lz.read(log)
    with pytest.warns(lz.LifezooWarning, match=r"use lz.read_repairs"):
        assert lz.read(log, failed="repair").units == 4
