import dataclasses
import inspect
import json

import numpy as np
import pandas as pd
import pytest

from lifezoo import DataError, LifeData, read
from lifezoo.data.provenance import Reading
from lifezoo.data.warranty import Warranty

INF, NAN = np.inf, np.nan


def rows(data):
    return list(zip(data.lower, data.upper, data.count, data.cause, strict=True))


def test_totals_count_units_and_not_rows():
    data = LifeData([1, 0, 2, 5], [1, 3, 4, INF], count=[1, 2, 3, 1000], entry=[0, 0, 0, 2])
    assert (len(data), data.units, data.failures, data.censored) == (4, 1006, 6, 1000)
    assert data.time.tolist() == [1, 3, 4, 5]
    assert str(data) == (
        "1,006 units: 6 failed (5 of them left or interval censored), "
        "1,000 censored (still running); 1,000 entered late"
    )


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (LifeData.right_censored([1, 2], [1, 0]), [(1, 1, 1, ""), (2, INF, 1, "")]),
        (LifeData.left_censored([1, 2], [False, True]), [(0, 1, 1, ""), (2, 2, 1, "")]),
        (
            LifeData.interval_censored([NAN, 1, 2], [1, 3, NAN]),
            [(0, 1, 1, ""), (1, 3, 1, ""), (2, INF, 1, "")],
        ),
        (LifeData.type_i([3], n=5, end=4, cause="a"), [(3, 3, 1, "a"), (4, INF, 4, "")]),
        (LifeData.type_i([], n=5, end=4), [(4, INF, 5, "")]),
        (LifeData.type_ii([3, 1], n=5), [(3, 3, 1, ""), (1, 1, 1, ""), (3, INF, 3, "")]),
        (LifeData.type_ii([1], n=1), [(1, 1, 1, "")]),
        (
            LifeData.doubly_type_ii([2, 3], n=9, missed={"a": 1, "b": 2}, cause=["b", "a"]),
            [(2, 2, 1, "b"), (3, 3, 1, "a"), (0, 2, 1, "a"), (0, 2, 2, "b"), (3, INF, 4, "")],
        ),
        (LifeData.progressive_type_ii([1, 2], [3, 0]), [(1, 1, 1, ""), (2, 2, 1, ""), (1, INF, 3, "")]),
        (
            LifeData.grouped([0, 2, 4], {"a": [1, 0], "b": [2, 3]}, withdrawn=[0, 4], running={"a": 5}),
            [(0, 2, 1, "a"), (0, 2, 2, "b"), (2, 4, 3, "b"), (3, INF, 4, ""), (4, INF, 5, "a")],
        ),
    ],
)
def test_constructors_give_the_rows_worked_by_hand(data, expected):
    assert rows(data) == expected


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"lower": NAN}, "time is missing"),
        ({"lower": -1}, "time is negative"),
        ({"lower": INF, "upper": INF}, "time is infinite"),
        ({"lower": 0, "upper": 0}, "failure at time 0"),
        ({"upper": 1}, "upper is below lower"),
        ({"count": NAN}, "count is missing"),
        ({"count": 1.5}, "count is fractional"),
        ({"count": -1}, "count is negative"),
        ({"count": INF}, "count is too large"),
        ({"entry": NAN}, "entry time is missing"),
        ({"entry": -1}, "entry time is negative"),
        ({"entry": 2.5}, "entry is after exit"),
        ({"lower": 0, "entry": 3}, "entry is after exit"),
    ],
)
def test_an_impossible_row_is_named(bad, message):
    good = {"lower": 2, "upper": 3, "count": 1, "entry": 0}
    with pytest.raises(DataError, match=f"^row 2: .*{message}"):
        LifeData(**{name: [value, bad.get(name, value)] for name, value in good.items()})


def test_all_problems_come_at_once_and_long_lists_are_cut():
    with pytest.raises(DataError) as caught:
        LifeData.right_censored([NAN] + [-1] * 25)
    missing, negative = str(caught.value).splitlines()
    assert missing.startswith("row 1: ")
    assert "row 21 and 5 more: the time is negative" in negative


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LifeData([], []), "no units"),
        (lambda: LifeData([1], [1], count=0), "no units"),
        (lambda: LifeData([1, 2], [1, 2, 3]), "upper has shape"),
        (lambda: LifeData([[1, 2]], [[1, 2]]), "lower has shape"),
        (lambda: LifeData.right_censored(["soon"]), "must hold numbers"),
        (lambda: LifeData.right_censored(pd.to_timedelta([1], unit="D")), "dates or durations"),
        (lambda: LifeData.right_censored([1, 2], [1, 2]), "true or false"),
        (lambda: LifeData.right_censored([1, 2], cause=["a"]), "cause has shape"),
        (lambda: LifeData.right_censored([1, 2], columns={"volts": [1]}), "volts has shape"),
        (lambda: LifeData.interval_censored([NAN], [NAN]), "time is missing"),
        (lambda: LifeData.type_i([5], n=3, end=4), "after the test's end"),
        (lambda: LifeData.type_ii([1, 2], n=1), "n is 1"),
        (lambda: LifeData.type_ii([], n=1), "type_i"),
        (lambda: LifeData.doubly_type_ii([1, 2], n=3, missed=2), "n is 3"),
        (lambda: LifeData.progressive_type_ii([1, 2], [1]), "removed has shape"),
        (lambda: LifeData.grouped([0, 2, 1], [1, 1]), "edges"),
        (lambda: LifeData.grouped([0, 1, 2], 3), "each of the 2 intervals"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_a_left_censored_unit_may_enter_late():
    assert LifeData([0], [3], entry=2).entry.tolist() == [2]


def test_rows_are_a_read_only_copy():
    times = np.array([1.0, 2.0])
    data = LifeData(times, times)
    times[0] = 9
    assert data.lower[0] == 1
    for values in (data.lower, data.upper, data.count, data.entry):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 3


def test_causes_become_sorted_text_in_their_first_spelling():
    data = LifeData.right_censored(np.arange(1, 8), cause=["Wear", " wear", 2.0, None, NAN, "wear|2", {2}])
    assert data.labels == ("2", "Wear")
    assert data.cause.tolist() == ["Wear", "Wear", "2", "", "", "2|Wear", "2"]


def test_an_unknown_cause_allows_every_label():
    causes = LifeData.right_censored([1, 2, 3], cause=["a", None, "b|c"]).causes
    assert causes.possible(["A", "B", "C"])[causes.codes].tolist() == [[1, 0, 0], [1, 1, 1], [0, 1, 1]]


def test_other_columns_are_kept():
    data = LifeData.right_censored([1, 2], columns=pd.DataFrame({"volts": [5, 9]}))
    assert data["volts"].tolist() == [5, 9]
    assert list(data.to_frame()) == ["lower", "upper", "count", "entry", "cause", "volts"]
    with pytest.raises(DataError, match="volts"):
        data["amps"]


def test_html_escapes_labels():
    assert "<script>" not in LifeData.right_censored([1], cause="<script>")._repr_html_()


def test_right_truncation():
    data = LifeData.right_censored([1, 2, 3], [1, 1, 0], count=[4, 1, 1], truncated_at=[6, NAN, INF])
    assert data.truncated_at.tolist() == [6, INF, INF]
    assert not data.truncated_at.flags.writeable
    assert str(data).endswith("; 4 right truncated")
    assert read(data.to_frame()).truncated_at.tolist() == [6, INF, INF]


@pytest.mark.parametrize(
    ("upper", "more", "message"),
    [
        (INF, {"truncated_at": 9}, "clear its truncated_at"),
        (5, {"truncated_at": 4}, "before the failure"),
        (5, {"truncated_at": 5, "entry": 5}, "above entry"),
    ],
)
def test_impossible_limits(upper, more, message):
    with pytest.raises(DataError, match=message):
        LifeData([5], [upper], **more)


def test_records_pass_through_json():
    warranty = Warranty(["May", "Jun"], [100, 140], ["Jun", "Jul"], [[3, 5], [0, 2]])
    reading = Reading({"time": "<h>"}, ["lot"], ["A note."])
    for record in (warranty, reading):
        assert type(record)(**json.loads(json.dumps(dataclasses.asdict(record)))) == record
    assert warranty.returns_by_period() == [3, 7]
    assert reading.lines() == ["Read '<h>' as time.", "A note.", "Other columns: 'lot'."]
    assert "&lt;h&gt;" in LifeData([1], [1], reading=reading, warranty=warranty)._repr_html_()


def test_each_row_with_units_is_of_one_kind():
    lower, upper = [5, 0, 2, 3, 9, 0, 4], [5, 4, 6, 6, np.inf, 7, 4]
    data = LifeData(lower, upper, count=[1, 2, 3, 4, 5, 6, 0], entry=[0, 0, 0, 3, 1, 2, 1])
    totals = {kind: data.total(kind) for kind in ("exact", "left", "interval", "running", "late", "truncated")}
    assert totals == {"exact": 1, "left": 12, "interval": 3, "running": 5, "late": 15, "truncated": 0}


def test_a_copy_keeps_every_argument():
    given = {"count": [1, 2], "entry": [1, 2], "truncated_at": [9, 8], "cause": ["a", "b"], "columns": {"x": [3, 4]}}
    given |= {"unit": ["p", "q"], "removed": False, "repaired": False}
    given |= {"reading": Reading({"time": "t"}), "warranty": Warranty(["May"], [3], ["Jun"], [[1]])}
    assert {"lower", "upper", *given} == set(inspect.signature(LifeData).parameters)
    data = LifeData([5, 6], [5, 7], **given)
    assert data.replace().to_frame().equals(data.to_frame())
    assert (data.replace().reading, data.replace().warranty) == (data.reading, data.warranty)
    assert data.take([1]).to_frame().equals(data.to_frame()[1:].reset_index(drop=True))


def test_a_unit_with_several_rows_is_counted_once():
    data = LifeData.right_censored(
        [150, 100, 200, 100, 70, 80, 90],
        [1, 0, 0, 0, 0, 0, 0],
        entry=[100, 0, 100, 0, 0, 5, 0],
        unit=["a", "a", "b", "b", None, None, "c"],
        removed=[1, 0, 0, 1, 0, 0, 1],
    )
    assert str(data) == "5 units: 1 failed, 4 censored (3 still running, 1 removed); 1 entered late"
    assert data.lower[data.rows("in service")].tolist() == [200, 70, 80]


@pytest.mark.parametrize(
    ("more", "fault"),
    [({"failed": [1, 0]}, "after its failure"), ({"entry": [0, 50]}, "overlap"), ({"count": [1, 2]}, "counts differ")],
)
def test_rows_that_cannot_be_one_life_name_the_unit(more, fault):
    with pytest.raises(DataError, match=f"unit 'x7' .*{fault}"):
        LifeData.right_censored([100, 150], **{"failed": False, "entry": [0, 100], "unit": ["x7", "x7"]} | more)
