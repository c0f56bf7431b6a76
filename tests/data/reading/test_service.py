"""Which rows are one unit, and which units have left service."""

import io

import numpy as np
import pandas as pd
import pytest

import lifezoo as lz

SPANS = "id,start,stop,event / 1,0,100,0 / 1,100,150,1 / 2,0,100,0 / 2,100,200,0"


def read(text, **options):
    return lz.read(io.StringIO(text.replace(" / ", "\n")), **options)


@pytest.mark.parametrize(
    "text",
    [
        SPANS,
        *(SPANS.replace("id", name) for name in ["Serial No", "unit", "subject", "Pump ID"]),
        SPANS.replace("stop", "end"),
        "id,start,stop,event / 2,100,200,0 / 1,100,150,1 / 1,0,100,0 / 2,0,100,0",
        SPANS.replace("/ 1,", "/ 1.1,").replace("/ 2,", "/ 1.10,"),
        SPANS.replace("/ 1,", "/ 01,").replace("/ 2,", "/ 1,"),
        "id,start,stop,event / 1,0,100,0 / 1,100,150,1 / NA,0,100,0",
        "system,serial,start,stop,event / A,1,0,100,0 / A,1,100,150,1 / A,2,0,100,0 / A,2,100,200,0",
    ],
)
def test_spans_of_one_life_are_one_unit(text):
    data = read(text)
    assert (data.units, data.failures, data.total("in service")) == (2, 1, 1)
    assert data.reading.roles["unit"] in data.columns


def test_dated_spans():
    text = (
        "serial,installed,entry date,end,status / A,2024-01-01,2024-01-01,2024-01-11,running / "
        "A,2024-01-01,2024-01-11,2024-01-21,failed / B,2024-01-01,2024-01-01,2024-01-11,running / "
        "B,2024-01-01,2024-01-11,,running"
    )
    data = read(text, as_of="2024-01-31")
    assert (data.units, data.total("in service"), data.removed.any()) == (2, 1, False)


def test_steps_of_stress_are_not_limits_of_detection():
    lines = [f"{unit},0,100,0 / {unit},100,{100 + 7 * unit},1" for unit in range(1, 9)]
    assert read(" / ".join(["id,start,stop,event", *lines])).units == 8


@pytest.mark.parametrize("name", ["pump", "lot", "batch id"])
def test_spans_without_a_known_label(name):
    text = SPANS.replace("id", name)
    for shuffled in (text, " / ".join(text.split(" / ")[place] for place in (0, 4, 2, 1, 3))):
        with pytest.warns(lz.LifezooWarning, match="forecasts would count each row as one.*--unit"):
            assert read(shuffled).unit is None
    assert (read(text, unit=name).units, read(text, unit="none").units) == (2, 4)


def test_rounded_ages_that_meet_by_chance():
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 10, 500)
    table = {"entry": entry, "time": entry + rng.integers(1, 6, 500), "event": rng.random(500) < 0.1}
    assert lz.read(table).units == 500


def test_faulty_histories():
    text = SPANS + " / 3,0,100,0 / 3,90,120,1"
    fault = "line 6, line 7: unit '3' has rows that overlap"
    with pytest.warns(lz.LifezooWarning, match=fault):
        assert read(text).unit is None
    with pytest.raises(lz.DataError, match=fault):
        read(text, unit="id")


def test_repairs_and_pairs_are_not_histories():
    repairs = "id,start,stop,event / 1,0,100,1 / 1,100,150,1 / 1,150,200,0 / 2,0,90,1 / 2,90,200,0"
    with pytest.warns(lz.LifezooWarning, match="use lz.read_repairs"):
        assert read(repairs).unit is None
    assert read(repairs, unit="none").units == 5
    assert read("patient,time,status / 1,8,F / 1,16,F / 2,23,F / 2,13,S").unit is None


DATES = " / 2024-01-01,2024-02-01,{} / 2024-01-01,2024-03-01,{} / 2024-01-01,2024-12-31,{}"
REMOVALS = [
    *(
        (f"time,status / 1,failed / 2,{word} / 3,running", {})
        for word in ["removed", "Withdrawn", "retired", "scrapped", "replaced without failure", "lost", "sold"]
    ),
    ("time,status / 1,broken / 2,sold / 3,running", {"failed": "broken"}),
    ("time,failed,removed / 1,1,0 / 2,0,1 / 3,0,0", {}),
    ("time,status,gone / 1,F,yes / 2,S,yes / 3,S,", {"removed": "gone"}),
    (
        "Installed,Failed,Removed / 2024-01-01,2024-02-01, / 2024-01-01,,2024-03-01 / 2024-01-01,,",
        {"as_of": "2024-12-31"},
    ),
    ("start,end,status" + DATES.format("F", "S", "S"), {"as_of": "2024-12-31"}),
    ("lower,upper,failures,withdrawn / 0,10,1,1 / 10,,0,1", {"suspensions": "withdrawn"}),
]


@pytest.mark.parametrize(("text", "options"), REMOVALS)
def test_units_that_left_service(text, options):
    data = read(text, **options)
    assert (data.removed.tolist(), data.total("in service")) == ([False, True, False], 1)
    assert data.reading.notes[-1].endswith("no forecast counts: 1.")
    assert not read(text, **options | {"removed": "none"}).removed.any()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        *((f"time,status / 1,F / 2,{word} / 3,{word}", {}) for word in ["censored", "suspended", "S", "running"]),
        ("time,failures,suspensions / 1,2,0 / 2,0,2", {}),
        ("start,last seen,status" + DATES.format("F", "S", "S"), {"as_of": "2024-12-31"}),
        ("start,end,status" + DATES.format("F", "S", "S"), {}),
    ],
)
def test_censored_units_stay_in_service(text, options):
    assert read(text, **options).total("in service") == 2


def test_removals_without_a_failure():
    text = "time,status / 1,running / 2,removed"
    with pytest.raises(lz.DataError, match="--failed failed"):
        read(text)
    assert read(text, failed="failed").removed.tolist() == [False, True]


def test_loss_may_be_a_cause():
    assert read("time,failure mode / 1,wear / 2,lost / 3,censored").labels == ("lost", "wear")


def test_counts_taken_off():
    assert read("time,failures,withdrawn / 10,2,3 / 15,3,0 / 20,1,4").total("removed") == 7
    data = read("failure time,removed / 120,5 / 340,3", suspensions="removed")
    assert str(data) == str(lz.LifeData.progressive_type_ii([120, 340], removed=[5, 3]))


def test_faulty_removals():
    with pytest.raises(lz.DataError, match="line 3: 'gone' is not a flag"):
        read("time,status,gone / 1,F,0 / 2,S,maybe", removed="gone")
    with pytest.raises(lz.DataError, match="line 3: 'gone' says removed, but with no status the unit failed"):
        read("time,gone / 1,0 / 2,1", removed="gone")
    with pytest.warns(lz.LifezooWarning, match="line 3: the unit left service, but has no date of removal"):
        read("start,end,status / 2024-01-01,2024-02-01,failed / 2024-01-01,,sold", as_of="2024-12-31")


@pytest.mark.parametrize("unit", [[7, 7, 8, 9], ["1.1", "1.1", "1.10", ""], ["a", "NA", "b", "c"]])
def test_round_trip(unit):
    more = {"entry": [0, 5, 0, 0], "unit": unit, "removed": [0, 1, 1, 0], "columns": {"id": [1, 1, 2, 3]}}
    data = lz.LifeData.right_censored([5, 9, 4, 6], [0, 0, 0, 1], **more)
    frame = data.to_frame()
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        back = lz.read(source)
        assert (back.unit.tolist(), back.removed.tolist(), str(back)) == (unit, data.removed.tolist(), str(data))
        pd.testing.assert_frame_equal(back.to_frame(), frame)


def test_a_covariate_called_unit_is_read_back_as_one():
    back = lz.read(lz.LifeData.right_censored([5, 9], columns={"unit": ["A", "A"]}).to_frame())
    assert (back.unit, back["unit"].tolist()) == (None, ["A", "A"])
