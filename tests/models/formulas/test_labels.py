"""A label is the same label in the data, in the fit, in `at` and after loading."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from fitting_helpers import quiet_fit
from numpy.testing import assert_allclose, assert_array_equal

import lifezoo as lz
from lifezoo.data.causes import label_key, label_text
from lifezoo.models.formulas.design import learn
from lifezoo.models.formulas.records import design_from_record, design_record


def life(**columns):
    return lz.LifeData.right_censored(np.arange(1.0, len(next(iter(columns.values()))) + 1), columns=columns)


def lots(labels):
    return learn("(1 | lot)", life(lot=labels))[0]


def with_levels(levels):
    return design_from_record(design_record(lots(["a", "b"])) | {"groups": {"lot": levels}})


JUNE = np.datetime64("2020-06-01")
SPELLINGS = {
    "2020-06-01": [
        *(JUNE.astype(f"M8[{unit}]") for unit in ("M", "D", "h", "m", "s", "ms", "us", "ns")),
        *(pd.Timestamp(JUNE), pd.Timestamp(JUNE, tz="UTC"), dt.datetime(2020, 6, 1), dt.date(2020, 6, 1)),
        *(pd.Period("2020-06-01", unit) for unit in ("D", "h")),
        *("2020-06-01T00:00:00.000000", "2020-06-01 00:00:00", " 2020-06-01t00:00z"),
    ],
    "2020-06-01 08:30:00": [
        np.datetime64("2020-06-01T08:30", "ns"),
        dt.datetime(2020, 6, 1, 8, 30),
        "2020-06-01T08:30",
    ],
    "5 days": [
        np.timedelta64(5, "D").astype("m8[ns]"),
        np.timedelta64(120, "h"),
        dt.timedelta(5),
        pd.Timedelta(days=5),
    ],
    "0 days 01:30:00": [np.timedelta64(90, "m"), dt.timedelta(minutes=90)],
    "True": [True, np.True_],
    "24.1": [24.1, np.float32(24.1)],
    "3": [3, 3.0, np.float32(3), np.int8(3)],
}


@pytest.mark.parametrize(("shown", "value"), [(shown, each) for shown, values in SPELLINGS.items() for each in values])
def test_every_type_is_shown_one_way_and_matches_itself_as_stored(shown, value):
    assert label_text(value) == shown
    assert with_levels(["other", shown]).group_codes("lot", np.array([str(value)])) == 1
    assert with_levels(["other", str(value)]).group_codes("lot", np.array([value])) == 1


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        (pd.Period("2020-06"), JUNE, True),
        (pd.Period("2020Q2"), "2020-04-01", True),
        (pd.Period("2020-06-03", "W"), JUNE, True),
        (pd.Period("2020"), np.datetime64("2020"), True),
        (pd.Timestamp("2020-06-01 02:00", tz="Europe/Paris"), JUNE, True),
        (np.float32(24.1).item(), "24.1", True),
        ("2 Weeks", dt.timedelta(14), True),
        ("2020-06-01 00:00:00.000000001", JUNE, False),
        ("2020-06-0100", JUNE, False),
        ("2020-13", "2020-14", False),
        ("2020-02-30", "2020-03-01", False),
        ("24.10", "24.1", False),
        ("001", 1, False),
        (np.timedelta64(1, "Y"), np.timedelta64(1, "M"), False),
    ],
)
def test_keys(one, other, same):
    assert (label_key(label_text(one)) == label_key(label_text(other))) == same


def test_labels_that_only_resemble_each_other_stay_apart():
    labels = ["2020-06", "2020-06-01", "24", "24.0", "24.1", "24.10"]
    design = design_from_record(design_record(lots(labels)))
    assert design.groups["lot"] == labels
    assert_array_equal(design.group_codes("lot", np.array(labels)), range(6))
    assert design.group_codes("lot", np.array([24.1])) == 4


@pytest.mark.parametrize(
    ("labels", "reference", "other"),
    [(["24.1", "24.10"], "24.10", "24.1"), (["007", "8"], "007", "8"), ([-2.5, 1], "-2.50", "1")],
)
def test_a_reference_is_read_as_written_and_then_as_a_number(labels, reference, other):
    assert learn(f"C(v, reference={reference})", life(v=labels))[0].labels == ["Intercept", f"C(v)[{other}]"]


def test_a_prior_finds_a_date_in_any_spelling():
    design, _ = learn("C(day)", life(day=pd.date_range("2020-05-31", periods=2)))
    assert design.labels[1] == "C(day)[2020-06-01]"
    assert design.find("C(day)[2020-06-01T00:00:00.000000]") == [1]


@pytest.mark.slow
def test_dated_lots_keep_their_effects_in_at_and_after_loading(tmp_path):
    rng = np.random.default_rng(0)
    days = np.repeat(JUNE + np.arange(6), 20).astype("M8[ns]")
    times = np.repeat(np.exp(np.linspace(4, 6, 6)), 20) * rng.exponential(size=120)
    fit = quiet_fit(
        lz.models.exponential(lz.LifeData.right_censored(times, columns={"lot": days}), scale="~ (1 | lot)")
    )
    fit.save(tmp_path / "fit.nc")
    draws = fit.idata.posterior
    expected = np.exp(draws["scale_coef"].values[..., 0] + draws["scale_lot"].sel(scale_lot_level="2020-06-01").values)
    for own in (fit, lz.load(tmp_path / "fit.nc")):
        assert_allclose(own.mean_life().isel(row=0), expected)
        for day in ("2020-06-01", dt.date(2020, 6, 1), days[0], pd.Timestamp(JUNE)):
            assert_allclose(own.at(lot=day).mean_life(), expected)


@pytest.mark.parametrize(
    ("levels", "named", "near"),
    [
        (["001", "002", "010"], 1, "001"),
        (["24.10", "24.2"], 24.1, "24.10"),
        (["Lot-A", "Lot-B"], "Lot A", "Lot-A"),
        (["L-007", "L-070"], "l7", "L-007"),
        (["Northfield", "Southgate"], "Nortfield", "Northfield"),
        (pd.date_range("2020-06-01", periods=2, tz="Europe/Paris"), "2020-06-01", "2020-06-01 00:00:00+02:00"),
        (["Batch-11", "Batch-12"], "Batch-13", None),
        ([11, 12], 13, None),
    ],
)
def test_a_new_lot_is_said_with_the_near_one(levels, named, near):
    hint = f" (did you mean {near!r}?)" if near else ""
    design, given = lots(levels), {"lot": np.array([named])}
    assert design.new_groups(given) == [f"The data have no lot '{named}'{hint}, so it is taken as a new lot."]
    assert design.outside(given) == []


def test_new_lots_take_one_short_sentence_and_unnamed_ones_none():
    design = lots(["Z-1", "Z-2"])
    assert design.new_groups({}) == design.new_groups({"lot": np.array([None, np.nan, "", "z-1"])}) == []
    (sentence,) = design.new_groups({"lot": np.array([*(f"N{number}" for number in range(5000)), "Z 2"])})
    assert "'Z 2' (did you mean 'Z-2'?), 'N0', 'N1' or 4,998 more, so each" in sentence


def test_an_unseen_level_suggests_the_near_one():
    data = life(line=["Line-A", "Line-B"])
    with pytest.raises(lz.DataError, match=r"'line b' \(did you mean 'Line-B'\?\)"):
        learn("line", data)[0].matrix({"line": "line b"}, 1)
    with pytest.raises(lz.DataError, match="did you mean 'Line-B'"):
        learn("C(line, reference='line b')", data)


GRADES = ["low", "mid", "high"]
GRADE = pd.Categorical(["high", "low", "mid"] * 2, ["none", *GRADES], ordered=True)


def test_an_order_sets_the_baseline_and_the_order_of_levels():
    data = life(grade=GRADE, size=pd.Categorical([1, 2, 4, 4, 2, 1], [4, 2, 1], ordered=True))
    assert type(data["grade"]) is np.ndarray and data.orders == {"grade": GRADES, "size": ["4", "2", "1"]}
    assert learn("(1 | grade)", data)[0].groups["grade"] == GRADES
    assert learn("size", data)[0].labels == ["Intercept", "size"]
    assert learn("C(size)", data)[0].labels == ["Intercept", "C(size)[2]", "C(size)[1]"]
    # The exponential's MLE is each level's mean.
    assert lz.mle(lz.models.exponential(data, scale="~ grade")).params == pytest.approx(
        {
            "scale_coef[Intercept]": np.log(3.5),
            "scale_coef[grade[mid]]": np.log(4.5 / 3.5),
            "scale_coef[grade[high]]": np.log(2.5 / 3.5),
        },
        abs=1e-5,
    )


def test_an_order_is_carried_along():
    data = life(grade=GRADE)
    for copy in (
        data.replace(count=2),
        data.replace(columns=data.columns | {"x": np.arange(6)}),
        data.replace(columns=data.to_frame()[["grade"]]),
        lz.LifeData.inspected(data.time, 5, 0, columns={"grade": GRADE}),
    ):
        assert copy.orders == {"grade": GRADES}
        assert_array_equal(copy["grade"], GRADE)
    assert data.take(np.array([0, 1])).orders == {"grade": ["low", "high"]}
    assert list(data.to_frame()["grade"].cat.categories) == GRADES
    assert data.replace(columns={"grade": list("cbacba")}).orders == life(grade=GRADE.as_unordered()).orders == {}


@pytest.mark.parametrize("values", [[1.5, 2, 3], [1, 2, 3], [True, False, True], list("abc"), JUNE + np.arange(3)])
def test_a_masked_value_is_missing(values):
    masked = np.ma.array(values, mask=[0, 1, 0])
    with pytest.raises(lz.DataError, match="row 2: 'v' is missing"):
        learn("C(v)", life(v=masked))
    assert_array_equal(masked.data, values)


def test_an_arrow_table_is_read_by_column():
    table = pa.table(pd.DataFrame({"volts": np.arange(6.0), "grade": GRADE}))
    arrays = xr.Dataset({"volts": ("row", np.arange(6.0))})
    for columns in (table, {name: table[name] for name in table.column_names}, {**arrays, "grade": pa.array(GRADE)}):
        data = lz.LifeData.right_censored(np.arange(1, 7), columns=columns)
        assert_array_equal(data["volts"], np.arange(6))
        assert_array_equal(data["grade"], GRADE)
        assert data.orders == {"grade": GRADES}
    with pytest.raises(lz.DataError, match="must be a DataFrame or a dict"):
        lz.LifeData.right_censored([1, 2], columns=[0, 1])
