"""What the reader makes of headers, statuses, numbers, causes and dates."""

import datetime as dt
import io
import re

import numpy as np
import pytest

import lifezoo as lz

INF = np.inf


def read(text, **options):
    return lz.read(io.BytesIO(text.encode()), **options)


def bounds(data):
    return list(zip(data.lower.tolist(), data.upper.tolist(), strict=True))


def refusal(text, **options):
    with pytest.raises(lz.DataError) as caught:
        read(text, **options)
    return str(caught.value)


FAILED_THEN_RUNNING = [
    "time,status\n10,failed\n20,right",
    "Time (hours),Status\n10,F\n20,S",
    " AGE_DAYS , State \n 10 , Failed \n 20 , Suspended ",
    'time, status\n10, "failed"\n20, "Right-censored"',
    "OperatingHours,Failed?\n10,Yes\n20,No",
    "time to failure [km],event\n10,1.0\n20,0.0",
    "T,E\n10,F\n20,S",
    "duration,observed\n10,TRUE\n20,FALSE",
    "time,event\n10,T\n20,F",
    "time,censored\n10,F\n20,T",
    "time,censored\n10,F\n20,S",
    "time,status\n10,1\n20,0",
    "time,status\n10,2\n20,1",
    "time,is_censored\n10,0\n20,1",
    "time,failed,censored\n10,1,0\n20,0,1",
    "time,status\n10,failed\n20,removed",
    "time,censoring\n10,none\n20,right",
    'time,"Status (0 = failed, 1 = running)"\n10,0\n20,1',
    "time,status (1=censored)\n10,0\n20,1",
    "time,failure mode\n10,wear\n20,Censored",
    "Laufzeit [h];Zustand\n10,0;ausgefallen\n20,0;intakt",
    "time\n10\n20+",
    "10\n20*",
    "10\n> 20",
    "10,F\n20,S",
    "time\tstatus\n10 h\tF\n20 h\tS",
    "time   status\n  10   F\n  20   S\n",
    "time|status\n10|F\n20|S",
    "sep=;\ntime;status\n10;F\n20;S",
    "Time to failure, pump A\nUnits tested,2\n\ntime,status\n(h),\n10,F\n,\n\n20,S\n\n",
    '"Time\n(hours)",status\n10,F\n20,S',
    ",time,status,,\n,10,F,,\n,20,S,,",
    "time,status\n10,F,\n20,S,",
    "time,status,cause\n10,F,wear\n20,S",
    "time,status\n10,F\ntime,status\n20,S",
    '"","time","status"\n"1",10,2\n"2",20,1',
    "lower,upper\n10,10\n20,",
    "Left,Right\n10,10\n20,Inf",
    "lower,upper,status\n10,10,F\n20,20,S",
    "Number in State,State F or S,State End Time\n1,F,10\n1,S,20",
]


@pytest.mark.parametrize("text", FAILED_THEN_RUNNING)
def test_spellings_of_one_failure_and_one_survivor(text):
    assert bounds(read(text)) == [(10, 10), (20, INF)]


@pytest.mark.parametrize(
    ("text", "hint", "options"),
    [
        ("time,cens\n10,1\n20,0", "failed=1 (--failed 1)", {"failed": "1"}),
        ("time,censor\n10,0\n20,1", "failed=0 (--failed 0)", {"failed": 0}),
        ("time,c\n10,True\n20,False", "--failed true", {"failed": 1}),
        ("time,event\n10,1\n20,2", "--failed 1", {"failed": 1}),
        ("time,status\n10,1\n20,-1", "--failed 1", {"failed": 1}),
        ("time,status (censored)\n10,0\n20,1", "--failed 0", {"failed": 0}),
        ("Note: 0 = failed\ntime,status\n10,0\n20,1", "--failed 0", {"failed": 0}),
        ("time,failed\n10,x\n20,", "--failed", {"failed": "x"}),
        ("time,event\n10,1\n20,", "if blank means still running", {"failed": 1}),
        ("time,status\n10,kaputt\n20,läuft", "--failed", {"failed": "Kaputt"}),
        ("time,flag\n10,1\n20,0", "--status flag", {"status": "flag", "failed": 1}),
        ("time,fate\n10,scrap\n20,keep", "--status fate", {"status": "fate", "failed": ["scrap"]}),
        ("time,mode\n10,wear\n20,", "--status mode", {"status": "mode", "failed": "wear"}),
        ("time,status,event\n10,1,0\n20,0,1", "--status status", {"status": "status"}),
        ("hours,miles,status\n10,5,F\n20,7,S", "time='hours' (--time hours)", {"time": "Hours"}),
        ("x,y,status\n10,5,F\n20,7,S", "--time", {"time": "x"}),
        ("10,1\n20,0", "'column 1'", {"time": "1", "status": "2", "failed": "1"}),
        ("time,start,status\n10,1,F\n20,2,S", "--entry start", {"entry": "start"}),
        ("from,to,event\n1,10,1\n2,20,0", "--entry from", {"entry": "from", "time": "to"}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(text, hint, options):
    assert hint in refusal(text)
    assert bounds(read(text, **options)) == [(10, 10), (20, INF)]


@pytest.mark.parametrize(
    "text",
    [
        "time,x\n10,0\n20,0",
        "time,code\n10,10\n20,20",
        "time,done\n10,yes\n20,no",
        "time,remark\n10,\n20,still running when we left",
        "time,estado\n10,roto\n20,roto",
        "time,cause\n10,1\n20,0",
        "suspension time\n10\n20",
        "time,failure date\n10,2024-01-05\n20,",
        "time,status\n10,\n20,",
        "lower,upper,cens\n10,10,1\n20,20,0",
        "lower,upper,failures,withdrawn\n0,10,3,1\n10,20,4,2",
    ],
)
def test_a_possible_status_never_leads_to_all_failed(text):
    refusal(text)
    assert read(text, status="none").censored == 0


def test_plain_covariates_do_not_stop_complete_data():
    data = read("serial,time,Supplier,temp (C)\n007,10,A,40\n012,20,B,60.5")
    assert data.failures == 2
    assert {name: values.tolist() for name, values in data.columns.items()} == {
        "serial": ["007", "012"],
        "Supplier": ["A", "B"],
        "temp (C)": [40, 60.5],
    }


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("lot", "24.1 24.10", ["24.1", "24.10"]),
        ("lot", "24.9 24.10", ["24.9", "24.10"]),
        ("batch", "1E3 1000", ["1E3", "1000"]),
        ("fw", "1.1 1.10", ["1.1", "1.10"]),
        ("cavity", "001 2", ["001", "2"]),
        ("cavity", "01.1 2.1", ["01.1", "2.1"]),
        ("lot", "1.0 2.0", [1, 2]),
        ("volts", "2.5 2.50", [2.5, 2.5]),
        ("oven", "85 85.0", [85, 85]),
        ("gap", "2.50 3.10", [2.5, 3.1]),
    ],
)
def test_labels_keep_their_spelling_and_measurements_are_numbers(header, cells, expected):
    assert read("time,status,{}\n10,F,{}\n20,S,{}".format(header, *cells.split()))[header].tolist() == expected


def test_a_row_of_no_units_at_time_0():
    data = read("time,status,count\n0,F,0\n5,F,2\n7,F,1\n8,F,1\n9,S,4")
    with_it, without = (lz.mle(lz.models.weibull(rows)).params for rows in (data, data.take(data.count > 0)))
    assert with_it == pytest.approx(without)


def test_status_under_an_unknown_header_is_reported():
    with pytest.warns(lz.LifezooWarning, match="--status verdict"):
        assert read("time,verdict\n10,failed\n20,running").censored == 1


def test_failed_option():
    text = "time,status\n1,a\n2,b\n3,ok\n4,left"
    assert bounds(read(text, failed="a, b")) == [(1, 1), (2, 2), (3, INF), (0, 4)]
    with pytest.warns(lz.LifezooWarning, match="'b'"):
        assert read(text, failed="a").censored == 2
    assert "matches nothing" in refusal(text, failed="z")
    assert "needs a status column" in refusal("time\n1\n2", failed=1)
    assert read("time,cens\n1,0\n2,0", failed=1).failures == 0
    assert read("time,event\n1,0\n2,1\n3,2", failed=[1, 2], cause="event").cause.tolist() == ["", "1", "2"]


def test_every_kind_of_row():
    data = read("lower,upper,qty,entry\n,5,2,0\n0,6,1,0\n3,7,4,1\n8,8,1,2\n9,,30,0\n0,,1,0")
    assert bounds(data) == [(0, 5), (0, 6), (3, 7), (8, 8), (9, INF), (0, INF)]
    assert (data.units, data.failures, data.entry.tolist()) == (39, 8, [0, 0, 1, 2, 0, 0])
    assert bounds(read("time\n<5\n7")) == [(0, 5), (7, 7)]
    assert read("from,to,failures\n0,5,3\n5,9,4").failures == 7


def test_doubtful_counts():
    text = "n,time\n1,5\n2,7\n3,8"
    assert "--count none" in refusal(text)
    assert (read(text, count="n").units, read(text, count="none").units) == (6, 3)
    assert read("time,units\n5,hours\n7,hours").units == 2
    assert read("time,frequency (Hz)\n5,50\n7,60").units == 2
    with pytest.warns(lz.LifezooWarning, match="--count 'number of pumps'"):
        read("time,status,number of pumps\n5,F,3\n7,S,20")


def test_all_bad_rows_come_at_once_with_their_lines():
    text = (
        'Pump returns\n\ntime,status,count,entry,note\n5,F,1,0,"two\nlines"\n\n0,F,1,0\n-1,S,1,0,\n'
        "abc,F,1,0,\n,F,1,0,\n5,F,1.5,0,\n5,F,1,9,\n5,maybe,1,0,\n5+,F,1,0,\n0,S,1,0,\n"
    )
    expected = [
        "line 7: a failure at time 0.*left censored",
        "line 8: the time is negative",
        "line 9: 'time' is not a number .'abc'",
        "line 10: the time is missing",
        "line 11: the count is fractional",
        "line 12: entry is after exit",
        "line 13: the status .*'maybe'",
        "line 14: the mark on the time contradicts",
    ]
    for pattern, line in zip(expected, refusal(text).splitlines(), strict=True):
        assert re.match(pattern, line)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lower,upper\n5,3\n,\n1,2", "line 2: upper is below lower"),
        ("lower,upper,count\n,,3\n1,2,1", "line 2: the time is missing"),
        ("lower,upper\n5,#REF!", "line 2: 'upper' is not a number"),
        ("time,status\n1,5,F\n2,S", "line 2: there are more cells"),
        ('time,status,note\n1,F,"3 inch\n2,S,\n3,S,', "line 2: a quotation mark"),
        ('time,status,note\n1,F,x\n"2,S,\n3,S,', "line 3: a quotation mark"),
        ("n/a\n5\n6", "line 1: the time is missing"),
        ("12O\n5\n6", "line 1: 'column 1' is not a number"),
        ("time\n5 h\n6 days", "line 2, line 3: 'time' is not a number"),
        ("time\n5\n6\nstill going", "line 4: 'time' is not a number"),
        ("time;status\n1,5;F\n2,5;F\n3.5;F", "line 4: 'time' is not a number"),
        ("time,status\n5,F\n6,R\n7,S", "line 3: the status"),
        ("time,status\n5,interval", "line 2: an interval needs two ends"),
        ("time,status,cause\n5,F,censored", "line 2: the unit failed, but"),
        ("time,failed\n5,F\n6,F", "failed or false"),
        ("time,failures\n5,1\n6,3", "--count failures"),
        ("Failure times\n120,1\n150,0", "a time and a status"),
        ("time (h),entry (days)\n100,2", "different units"),
        ("time,unit,status\n100,h,F\n5,days,F", "different units ('days', 'hours')"),
        ("serial\n1001\n1002", "Cannot tell"),
        ("time,time\n1,2", "could be the time"),
        ("time,status\n", "no rows"),
        (" \n\n", "empty"),
    ],
)
def test_refusals(text, message):
    assert message in refusal(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "hours"}, "matches no column. The columns are 'time', 'status'"),
        ({"time": "time", "count": "time"}, "the same column"),
        ({"time": "time", "lower": "status"}, "one way only"),
        ({"decimal": ";"}, "--decimal ,"),
        ({"delimiter": "::"}, "one character"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"dayfirst": "perhaps"}, "--monthfirst"),
        ({"sheet": "Data"}, "not a workbook"),
    ],
)
def test_bad_options(options, message):
    assert message in refusal("time,status\n1,F", **options)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("time;status\n1.234,5;F\n2.000;F", [1234.5, 2000]),
        ("time;status\n1,234;F\n0,125;F", [1.234, 0.125]),
        ("time;status;load\n1,234;F;2,5\n2,000;F;3", [1.234, 2]),
        ("time;status;load\n1.234;F;2,5\n950;F;3", [1234, 950]),
        ("time;status\n1 234,5;F\n12\u00a0000;F", [1234.5, 12000]),
        ("time;status\n1'234.5;F\n1e3;F", [1234.5, 1000]),
        ('time,status\n"1,234",F\n950,F', [1234, 950]),
        ('time,status\n"12,34,567",F\n950,F', [1234567, 950]),
        ('time,status\n"1,5",F\n"2,125",F', [1.5, 2.125]),
        ('time,status,parts\n1.234,F,"1,2"\n950,F,"3,4"', [1.234, 950]),
        ("time\n1,5\n2,25", [1.5, 2.25]),
        ("time\n2.883\n1.417", [2.883, 1.417]),
        ("Pump A\n3\n4", [3, 4]),
    ],
)
def test_numbers(text, times):
    assert read(text).lower.tolist() == times


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("time;status\n1,234;F\n950;F", 1234, 1.234),
        ("time;status\n1.234;F\n2.500;F", 1.234, 1234),
        ("time;status;version\n1,234;F;1.2\n950;F;1.3", 1234, 1.234),
        ("time\tstatus\n1.234\tF\n950\tF", 1.234, 1234),
        ("time\n1,234\n950", 1234, 1.234),
    ],
)
def test_ambiguous_numbers(text, point, comma):
    assert re.match(r"line 2: .*decimal=',' \(--decimal ,\)", refusal(text))
    assert (read(text, decimal=".").lower[0], read(text, decimal=",").lower[0]) == (point, comma)


@pytest.mark.parametrize(
    "last",
    [
        "Total,30,",
        "TOTAL:,30,1",
        ",Total,",
        ",30,",
        ",,1",
        "Grand total,,",
        "Mean,15,",
        "Exported by the ERP, page one",
        "# end",
    ],
)
def test_totals_and_notes_are_left_out_with_a_warning(last):
    with pytest.warns(lz.LifezooWarning, match="Left out line 4"):
        assert bounds(read(f"id,time,event\nA,10,1\nB,20,0\n{last}\n")) == [(10, 10), (20, INF)]


def test_a_unit_called_total_is_kept():
    assert read("customer,time,status\nShell,10,F\nTotal,20,S").units == 2
    assert read("time,event,cause\n10,1,partial\n20,1,total").labels == ("partial", "total")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n5\n2\n7\n9\n24", "line 6: the time is the sum"),
        ("5,F\ntime,status\n6,F", "above the header"),
        ('time,status,note\n1,F,"\n2,S,"\n3,S,', "line 2: a quoted cell runs over"),
        ("time\tstatus\n1.234\tF", "--decimal ,"),
        ("time;status;load\n1;F;1,234", "'load' was kept as text"),
    ],
)
def test_other_warnings(text, message):
    with pytest.warns(lz.LifezooWarning, match=message):
        read(text)


def test_cause_labels():
    data = read("time,status,Failure Mode\n1,F,Wear out\n2,F,wearout \n3,F,2|1\n4,F,1.0\n5,F,?\n6,S,None\n7,S,0")
    assert data.cause.tolist() == ["Wear out", "Wear out", "1|2", "1", "", "", ""]
    assert data.labels == ("1", "2", "Wear out")
    assert read("time,status,cause\n1,F,1.0\n2,F,1.10").labels == ("1.0", "1.10")
    assert read("time,status,cause\n1,F,1.1\n2,F,1.10\n3,F,001").labels == ("001", "1.1", "1.10")
    with pytest.warns(lz.LifezooWarning, match="line 3: read the cause 'NA' as unknown"):
        assert read("time,status,cause\n1,F,a\n2,F,NA").labels == ("a",)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d-%b-%Y",
        '"%B %d, %Y"',
        "%Y%m%d",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates(form):
    start, failed, removed = (f"{dt.date(2024, *day):{form}}" for day in [(1, 2), (3, 25), (2, 1)])
    text = f"Install date,Failure date,Date removed\n{start},{failed},\n{start},,{removed}\n{start},,\n"
    assert bounds(read(text, as_of="2024-12-31")) == [(83, 83), (30, INF), (364, INF)]
    for end in ("failure date", "date removed"):
        assert read(text, as_of="2024-12-31", end=end).lower.tolist() == [83, 30, 364]
    assert re.match("line 4: .*--as-of", refusal(text))


def test_day_and_month():
    text = "in service,failed\n01/02/2024,01/03/2024"
    assert re.match("line 2: .*--dayfirst.*--monthfirst", refusal(text))
    assert (read(text, dayfirst=True).lower[0], read(text, dayfirst="false").lower[0]) == (29, 1)
    assert "line 3: 'failed' is not a date with the day first" in refusal(
        "start,failed\n13/01/2024,14/01/2024\n01/01/2024,01/15/2024"
    )
    assert "swapped" in refusal("start,failed\n2024-01-01,", as_of="03/04/2024")


def test_end_dates_need_a_meaning():
    text = "start,end\n2024-01-01,2024-01-11\n2024-01-01,"
    as_of = dt.date(2024, 1, 21)
    assert "failures or removals" in refusal(text, as_of=as_of)
    assert bounds(read(text, as_of=as_of, status="none")) == [(10, 10), (20, INF)]
    with pytest.warns(lz.LifezooWarning, match="read as a failure"):
        assert bounds(read(text, as_of=as_of, end="end")) == [(10, 10), (20, INF)]
    text = "a,b,c,status\n45292,45302,45312,F\n45292,45297,45312,S\n45292,,45312,S"
    assert bounds(read(text, start="a", end="b", as_of="c")) == [(10, 10), (5, INF), (20, INF)]


def test_clocks_zones_and_entry_dates():
    data = read("start,failed,entry date\n2024-01-01T00:00:00Z,2024-01-03 14:00+02:00,2024-01-02")
    assert (data.upper[0], data.entry[0]) == (2.5, 1)


def test_bad_dates():
    rows = ["2024-02-01,2024-01-01", ",2024-01-01", "2024-01-01,2024-02-30", "2024-01-01,2025-06-01"]
    rows += ["2024-01-01,2024-01-01", "2024-01-01,9999-12-31"] + ["2024-01-01,2024-01-09"] * 3
    assert [line[:32] for line in refusal("\n".join(["start,failed", *rows]), as_of="2024-12-31").split("\n")] == [
        "line 2: the end date is before t",
        "line 3: the date in service is m",
        "line 4, line 7: 'failed' is not ",
        "line 5: a date is after the extr",
        "line 6: a failure at time 0; if ",
    ]


@pytest.mark.parametrize("header", ["pcs", "#", "Amount"])
def test_a_column_that_may_count_units_is_not_passed_over(header):
    with pytest.warns(lz.LifezooWarning, match="Each row was read as one unit"):
        read(f"time,status,{header}\n10,F,2\n20,S,50")


def test_the_end_of_the_test_is_not_a_cause():
    assert bounds(read("time,cause\n10,wear\n20,still in service\n30,end of test")) == [(10, 10), (20, INF), (30, INF)]


def test_rs_two_times_need_naming():
    text = "time,time2,status\n1,10,1\n2,20,0"
    assert "--entry" in refusal(text)
    assert bounds(read(text, entry="time", time="time2")) == [(10, 10), (20, INF)]
