import contextlib
import copy
import json
import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from lifezoo.data.errors import DataError, UsageError
from lifezoo.data.lifedata import LifeData
from lifezoo.models.formulas.design import learn
from lifezoo.models.formulas.records import design_from_record, design_record


def life(failed=True, count=1, **columns):
    rows = len(next(iter(columns.values())))
    return LifeData.right_censored(np.arange(1.0, rows + 1), failed, count=count, columns=columns)


def sample(rows=400):
    rng = np.random.default_rng(1)
    return life(
        x=rng.uniform(1, 3, rows),
        y=rng.uniform(80, 150, rows),
        celsius=rng.choice([40, 60, 80], rows),
        a=rng.choice(["A", "B", "C"], rows),
        b=rng.choice(["p", "q", "r", "s"], rows).astype(object),
        flag=rng.random(rows) < 0.5,
        lot=rng.integers(1, 12, rows),
    )


DATA = sample()
X, Y, CELSIUS, A = (DATA[name] for name in ("x", "y", "celsius", "a"))
QUICK = settings(max_examples=100, deadline=None, derandomize=True, database=None)


def test_matches_a_matrix_built_by_hand():
    design, matrix = learn("arrhenius(celsius) + log(y) + x*a + (1 | lot)", DATA)
    assert design.text == "~ arrhenius(celsius) + log(y) + x*a + (1 | lot)"
    assert design.labels == ["Intercept", "arrhenius(celsius)", "log(y)", "x", "a[B]", "a[C]", "x:a[B]", "x:a[C]"]
    assert design.terms["a"] == [4, 5]
    assert design.groups == {"lot": [str(lot) for lot in range(1, 12)]}
    assert design.variables["celsius"] == (40, 80)
    assert design.variables["a"] == ["A", "B", "C"]
    assert design.doubts == []
    b, c = (A == "B"), (A == "C")
    assert_allclose(matrix.T, [X**0, 11604.518 / (CELSIUS + 273.15), np.log(Y), X, b, c, X * b, X * c])
    assert_array_equal(design.matrix(DATA.columns, len(DATA)), matrix)
    assert design.offset(DATA.columns, len(DATA)) == 0.0


def assert_as_formulaic(text):
    expected = formulaic.model_matrix(text, pd.DataFrame(DATA.columns))
    design, matrix = learn(text, DATA)
    assert design.labels == [name.replace("[T.", "[") for name in expected.columns]
    assert_allclose(matrix, expected.to_numpy(dtype=float))
    assert [design.find(name) for name in expected.columns] == [[index] for index in range(matrix.shape[1])]


@pytest.mark.parametrize(
    "text",
    [
        *("1", "a*b", "a:b", "0 + a + b", "-1 + a:b", "a/x", "x:a - 1", "a*b*x - a:b:x", "(a + x + y)**2"),
        *("(a + b)^2", "C(lot) + log(x)", "log10(y):a + exp(x)", "I(x ** 2) + I(y / x - 1)", "x + -1", "(a) + ((x))"),
        *("(x + y) * (x + celsius)", "x * (x + y)", "x*y + x*a", "a * x * a"),
    ],
)
def test_matches_formulaic(text):
    assert_as_formulaic(text)


@QUICK
@given(
    st.lists(st.lists(st.sampled_from(["x", "log(y)", "a", "b"]), min_size=1, unique=True), min_size=1, max_size=4),
    st.sampled_from(["", "0 + "]),
)
def test_any_sum_of_interactions_matches_formulaic(terms, start):
    assert_as_formulaic(start + " + ".join(map(":".join, terms)))


WORDS = ["x", "a", "lot", "log", "I", "C", "eyring", "0", "1", "2", "'K'", "**", *"+-*/:^()()|,=~"]


@settings(QUICK, max_examples=500)
@given(st.lists(st.sampled_from([*WORDS, "(x + a)", "(1 | lot)", "log(x)"]), max_size=7))
def test_any_text_gives_a_design_or_our_error(words):
    with contextlib.suppress(UsageError, DataError):
        design, _ = learn(" ".join(words), DATA)
        assert design_from_record(design_record(design)) == design


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("x**2", X**2),
        ("x^2", X**2),
        ("(x)^3", X**3),
        ("x**-1", 1 / X),
        ("sqrt(x)", X**0.5),
        ("x^(1/2)", X**0.5),
        ("log(x)**2", np.log(X) ** 2),
        ("I(log(x)**2)", np.log(X) ** 2),
        ("I(1 + 2*x^2)", 1 + 2 * X**2),
        ("x^2:y", X**2 * Y),
        ('arrhenius(y, unit="K")', 11604.518 / Y),
        ("arrhenius(y, 'fahrenheit')", 11604.518 / ((Y - 32) * 5 / 9 + 273.15)),
    ],
)
def test_powers_and_transforms(term, values):
    design, matrix = learn(f"~ x + {term}", DATA)
    assert design.labels == ["Intercept", "x", term]
    assert_allclose(matrix[:, 2], values)


def test_eyring_brings_one_offset():
    design, matrix = learn("~ eyring(celsius) * a", DATA)
    assert_array_equal(matrix, learn("~ arrhenius(celsius) * a", DATA)[1])
    assert_allclose(design.offset({"celsius": np.array([25, 50])}, 2), -np.log([298.15, 323.15]))
    assert learn("~ x + eyring(y) - eyring(y)", DATA)[0].offsets == []


def test_levels_match_as_causes_do():
    data = life(maker=["acme", "Big Co", "ACME ", "bigco", "Z", "z"], code=[10.0, 2, 2, 10, 2, 10])
    design, _ = learn("~ C(maker, reference='big co') + C(code)", data)
    assert design.labels == ["Intercept", "C(maker)[acme]", "C(maker)[Z]", "C(code)[10]"]
    assert_array_equal(design.matrix({"Maker": ["Acme", "BIG CO"], "code": "10"}, 2), [[1, 1, 0, 1], [1, 0, 0, 1]])
    assert learn("~ flag", DATA)[0].labels == ["Intercept", "flag[True]"]
    with pytest.raises(DataError, match=r"row 2: 'maker' is 'new'.*'acme', 'Big Co', 'Z'"):
        design.matrix({"maker": ["z", "new"], "code": 2}, 2)


def test_groups():
    design, matrix = learn("~ (1 | lot) + (1|A)", DATA)
    assert (design.labels, list(design.groups), design.variables) == (["Intercept"], ["lot", "a"], {})
    assert_array_equal(design.matrix({}, len(DATA)), matrix)
    assert_array_equal(design.group_codes("lot", np.array([3.0, "11", 99, None, np.nan])), [2, 10, -1, -1, -1])
    assert learn("~ 0 + (1 | lot)", DATA)[1].shape == (len(DATA), 0)


def test_column_names():
    data = life(**{"Oven Temp": [1, 2, 4, 3, 9], "yield": [1, 5, 2, 2, 3], "t": [0, 1, 0, 0, 3], "T": [7, 1, 1, 2, 2]})
    design, _ = learn("~ `oven temp` + log(yield) + t + T", data)
    assert design.labels == ["Intercept", "oven temp", "log(yield)", "t", "T"]
    assert list(design.variables) == ["Oven Temp", "yield", "t", "T"]
    assert (design.find("t"), design.find("T")) == ([3], [4])
    with pytest.raises(DataError, match="needs a column 'T'"):
        design.matrix({"oventemp": 1, "yield": 1, "t": 1}, 1)
    with pytest.raises(DataError, match="could be any"):
        learn("ab", life(Ab=[1, 2], AB=[1, 2]))


def test_numbers_in_text():
    assert_array_equal(learn("v", life(v=["1,5", "2.25", " 3", "-1e2"]))[1][:, 1], [1.5, 2.25, 3, -100])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("v", {"v": [1, np.nan, 3]}, "row 2: 'v' is missing"),
        ("v", {"v": [1, None, 3]}, "row 2: 'v' is missing"),
        ("v", {"v": ["1", "2", "NA"]}, "row 3: 'v' is missing"),
        ("v", {"v": ["a", None, "b", " "]}, "row 2 and 1 more: 'v' is missing"),
        ("(1 | v)", {"v": [1, np.nan, 3]}, "row 2: 'v' is missing"),
        ("v", {"v": [1, np.inf, 3]}, "row 2: 'v' is infinite"),
        ("v", {"v": [*map(str, range(200)), "1O"]}, r"row 201: 'v' is '1O'.*C\(v\)"),
        ("v^2", {"v": ["a", "b"]}, "not a number"),
        ("v", {"v": pd.date_range("2020", periods=3)}, "dates"),
        ("w", {"v": [1, 2]}, "column 'w'. The columns are 'v'"),
        ("log(v)", {"v": [5, 5]}, "'v' is constant: it is 5"),
        ("v", {"v": ["a", "A"]}, "'v' is constant"),
        ("I(v / v)", {"v": [1, 2, 3]}, "constant"),
        ("log(v)", {"v": [1, 0, 2]}, r"row 2: log\(v\) takes the log.*'v' is 0"),
        ("sqrt(v)", {"v": [1, -4, 2]}, "row 2.*'v' is -4"),
        ("arrhenius(v)", {"v": [20, -300]}, "row 2.*absolute zero.*-300"),
        ("exp(v)", {"v": [1, 1000]}, "row 2.*overflows"),
        ("v:w", {"v": [1, 1e200], "w": [2, 1e200]}, "row 2: v:w overflows"),
        ("C(v, reference=7)", {"v": [1, 2]}, "reference '7'.*'1', '2'"),
        ("v", {"v": [f"unit {number}" for number in range(1100)]}, r"\(1 \| column\)"),
        ("u + v + w", {"u": [1, 0, 0, 5, 2], "v": [1, 2, 3, 4, 7], "w": [34, 36, 38, 40, 46]}, "terms v and w are"),
        ("v + v^2", {"v": [1, 2, 1, 2]}, r"terms v and v\^2 are collinear"),
        ("v * w", {"v": list("aabbb"), "w": list("pqppp")}, "no unit has that combination"),
        ("v + w", {"v": [1, 2], "w": [4, 3]}, "3 coefficients, but only 2 rows"),
        ("v + w", {"v": [1, 2, 3, 4], "w": [2, 4, 6, 1], "count": [1, 1, 1, 0]}, "collinear"),
        ("v", {"v": list("abc"), "count": [1, 1, 0]}, "'c' only in rows with a count of 0"),
    ],
)
def test_bad_data_are_named(text, columns, message):
    with pytest.raises(DataError, match=message):
        learn(text, life(**columns))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scale ~ x", "left-hand side.*'~ x'"),
        ("(x | lot)", "random slopes"),
        ("(1 + x | lot)", "random slopes"),
        ("(1 | lot/a)", "one column"),
        ("x + 1 | lot", "parentheses"),
        ("x:(1 | lot)", "only be added"),
        ("a + (1 | a)", "Keep one"),
        ("~", "empty"),
        ("0", "no terms"),
        ("x +", "stops short"),
        ("log(x", "pair up"),
        ("1/x", r"inside I\("),
        ("(x - 1)**2", r"inside I\("),
        ("(x - y)**2", r"I\(\(x - y\)\*\*2\)"),
        ("(x + x)**2", "arithmetic"),
        ("arrhenius(x, 'R')", "unit"),
        ("log(x, 2)", "one argument"),
        ("eyring(x)**2", "stand alone"),
        *((text, r"mean x\*\*2 or I\(x \* x\)") for text in ("x * x", "x:x", "x * y * x", "a + x:(y:I(x))", "x / x")),
        ("log(x):log(x)", r"mean log\(x\)\*\*2"),
        ("(a - a) / y", "leaves none"),
    ],
)
def test_bad_formulas_get_a_remedy(text, message):
    with pytest.raises(UsageError, match=message):
        learn(text, DATA)


def test_collinearity_is_judged_in_any_units_and_over_all_rows():
    learn("~ log(y) + log(y)**2 + log(y)**3 + I(x * 1e-200) + I(celsius + 1e9)", DATA)
    x = np.random.default_rng(2).normal(size=30_000)
    rare = np.zeros(len(x))
    rare[12_345] = 1
    learn("~ x + rare", life(x=x, rare=rare))
    with pytest.raises(DataError, match="terms x, rare and both are"):
        learn("~ x + rare + both", life(x=x, rare=rare, both=x + rare))
    with pytest.raises(DataError, match="constant"):
        learn("~ I(x - x + 0.1)", life(x=x))


def test_doubts():
    data = life(failed=[1, 1, 0, 1, 1], count=[1, 1, 1, 0, 1], maker=list("AABBC"), temp_K=[300, 310, 320, 330, 350])
    assert "'maker' is 'B'," in learn("maker", data)[0].doubts[0]
    assert learn("(1 | maker)", data)[0].doubts == []
    assert 'unit="K"' in learn("arrhenius(temp_K)", data)[0].doubts[0]
    assert learn("arrhenius(temp_K, 'C')", data)[0].doubts == []
    assert "read as 1.200" in learn("v", life(v=["950", "1,200"]))[0].doubts[0]
    assert "'NA' in 'v'" in learn("v", life(v=["EU", "NA"]))[0].doubts[0]


@pytest.mark.parametrize(
    ("text", "values", "said"),
    [
        ("v", [0, 0, 1, 1, 1], "'v' is 1,"),
        ("v", [1, 1, -1, -1, 5], "'v' is -1,"),
        ("v", [False, False, True, True, True], "'v' is 'True',"),
        ("arrhenius(v)", [125, 125, 85, 85, 85], "'v' is 85,"),
        ("v**2", [1, -1, 2, -2, 2], "v**2 is 4,"),
    ],
)
def test_one_of_two_values_without_failures_is_a_doubt_until_it_has_a_prior(text, values, said):
    data = life(failed=[1, 1, 0, 0, 1], count=[1, 1, 1, 1, 0], v=values)
    (doubt,) = learn(text, data)[0].doubts
    assert f"No unit failed where {said}" in doubt
    assert learn(text, data, [text])[0].doubts == learn(text, data.replace(upper=data.lower))[0].doubts == []


def test_outside():
    design, _ = learn("~ arrhenius(celsius) + x + a", DATA)
    assert design.outside(DATA.columns) == []
    (sentence,) = design.outside({"Celsius": np.array([25, 60]), "a": np.array(["A", "B"])})
    assert "celsius = 25, outside the 40 to 80" in sentence


UNEVEN = life(
    volts=[100, 200, 300, 100, 150, 200, 300] * 2,
    maker=list("AAABBBB") * 2,
    coated=[1, 1, 1, 2, 2, 2, 2] * 2,
    line=list("p" * 7 + "q" * 7),
    count=[1] * 6 + [0] + [1] * 7,
)


@pytest.mark.parametrize(
    ("text", "changes", "said"),
    [
        (
            "maker * line * volts",
            {},
            ["volts = 250, outside the 100 to 200 that was tested with line = p and maker = B,"],
        ),
        ("coated * line * log(volts)", {}, ["100 to 200 that was tested with coated = 2 and line = p,"]),
        ("maker * line * volts", {"volts": 400}, ["volts = 400, outside the 100 to 300 that was tested,"]),
        ("maker * line * volts", {"volts": [50, 250]}, ["volts = 50, outside", "volts = 250, outside"]),
        ("maker * line * volts", {"volts": [200, 300], "maker": ["b", "a"]}, []),
        ("(maker + line) * volts", {}, []),
        ("maker * line + volts", {}, []),
    ],
)
def test_a_level_with_its_own_slope_has_its_own_range(text, changes, said):
    design, _ = learn(text, UNEVEN)
    loaded = design_from_record(json.loads(json.dumps(design_record(design))))
    assert loaded == design
    sentences = loaded.outside({"volts": 250, "maker": "b", "coated": 2, "line": "p"} | changes)
    assert all(words in sentence for words, sentence in zip(said, sentences, strict=True))
    assert loaded.outside({"volts": 250}) == loaded.outside(UNEVEN.take(UNEVEN.count > 0).columns) == []


def test_a_float32_is_not_outside_itself():
    assert learn("v", life(v=np.float32([0.1, 0.5, 0.7])))[0].outside({"v": [0.1, 0.7]}) == []


def test_find():
    design, _ = learn("~ x*a + log(y)**2 + C(b, reference='q')", DATA)
    for name, labels in {
        "intercept": ["Intercept"],
        "a": ["a[B]", "a[C]"],
        "a[ b ]": ["a[B]"],
        "a[T.B]": ["a[B]"],
        "a[T.c] : x": ["x:a[C]"],
        "I(log( y )^2)": ["log(y)**2"],
        'C(b, reference="q")': ["C(b)[p]", "C(b)[r]", "C(b)[s]"],
        "b[R]": ["C(b)[r]"],
        "a[A]": [],
        "y": [],
    }.items():
        assert [design.labels[index] for index in design.find(name)] == labels


# Files on disk hold records like this one: it must always load, and give these numbers.
KELVIN = ["from_celsius", ["column", "t"]]
RECORD = {
    "text": "~ eyring(t) + a + (1 | lot)",
    "columns": [
        {"label": "Intercept", "term": "Intercept", "expressions": [], "levels": []},
        {
            "label": "eyring(t)",
            "term": "eyring(t)",
            "expressions": [["/", ["number", 11604.518], KELVIN]],
            "levels": [],
        },
        {"label": "a[B]", "term": "a", "expressions": [], "levels": [["a", "B"]]},
    ],
    "offsets": [["negative", ["log", KELVIN]]],
    "ranges": {"t": [40.0, 80.0]},
    "levels": {"a": ["A", "B"]},
    "groups": {"lot": ["1", "2"]},
    "doubts": [],
}


def test_the_record_is_frozen():
    design, _ = learn(RECORD["text"], life(t=[40, 60, 80, 40], a=list("ABAB"), lot=[1, 1, 2, 2]))
    assert design_record(design) == json.loads(json.dumps(design_record(design))) == RECORD
    loaded = design_from_record(RECORD)
    assert loaded == design
    assert_allclose(loaded.matrix({"t": 26.85, "a": "b"}, 1), [[1, 11604.518 / 300, 1]])
    assert_allclose(loaded.offset({"t": 26.85}, 1), [-np.log(300)])


def test_loading_needs_no_formulaic():
    script = (
        "import json, sys; from lifezoo.models.formulas.records import design_from_record;"
        "design_from_record(json.load(sys.stdin)).matrix({'t': 1, 'a': 'A'}, 1);"
        "assert 'formulaic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], input=json.dumps(RECORD), text=True, check=True)


HOSTILE = "open('made', 'w')"


@pytest.mark.parametrize(
    "text",
    [
        *(HOSTILE, f"I({HOSTILE})", f"{{{HOSTILE}}}", f"C(a, reference={HOSTILE})", f"log(x, {HOSTILE})"),
        *("__import__('pathlib').Path('made').touch()", "x.tofile('made')", "I(x[0])", f"I((lambda: {HOSTILE})())"),
        *("I(x * 9**9**9)", "x**1000", "I(x * 1e999)", "I(*x)", "log(x, **x)", "I(log(x)(x))", "x\0"),
        pytest.param("(" * 500 + "x" + ")" * 500, id="parentheses"),
        pytest.param("I(" + "-" * 4000 + "x)", id="signs"),
        pytest.param("*".join(f"x^{power}" for power in range(1, 20)), id="products"),
        "(x + y + a + b + lot)**9",
    ],
)
def test_hostile_formulas_are_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match="A formula may hold"):
        learn(text, DATA)
    assert not list(tmp_path.iterdir())


def test_hostile_names_and_levels_are_only_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design, _ = learn(f"`{HOSTILE}`", life(**{HOSTILE: ["a", HOSTILE]}))
    assert design.labels[1] == f"{HOSTILE}[{HOSTILE}]"
    assert not list(tmp_path.iterdir())


def places(tree, path=()):
    if isinstance(tree, dict | list):
        for key in tree if isinstance(tree, dict) else range(len(tree)):
            yield (*path, key)
            yield from places(tree[key], (*path, key))


@pytest.mark.parametrize(
    "junk", [HOSTILE, ["eval", HOSTILE], None, [], {}, True, float("nan"), pytest.param(10**400, id="huge")]
)
def test_a_forged_record_is_refused_or_harmless(junk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = RECORD | {"within": [{"column": "t", "range": [40, 45], "where": [["a", "B"], ["t", 50]]}]}
    for *path, last in places(whole):
        part = record = copy.deepcopy(whole)
        for key in path:
            part = part[key]
        part[last] = junk
        with contextlib.suppress(DataError):
            design = design_from_record(record)
            design.matrix({"t": 50, "a": "B"}, 1)
            design.offset({"t": 50}, 1)
            design.outside({"t": 50, "a": "B"})
    with pytest.raises(DataError, match="damaged"):
        design_from_record(RECORD | {"offsets": [[HOSTILE, junk]]})
    assert not list(tmp_path.iterdir())
