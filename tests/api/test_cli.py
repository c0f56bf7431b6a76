"""The command line, as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from histories import simulated_log
from scipy import stats

import lifezoo as lz
from lifezoo.cli import main
from lifezoo.cli.notation import build_model
from lifezoo.inference.sampling.zoo_ranking import rank_zoo

APPLIANCES = Path(__file__).parents[1] / "reference" / "appliances.csv"


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def lifezoo(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, and returns its exit status (or message) and its output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        # The second opinion is slow, and has its own tests.
        arguments += ("--no-flexible",) * (arguments[0] in ("fit", "estimate") and "--flexible" not in arguments)
        monkeypatch.setattr(sys, "argv", ["lifezoo", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().out

    return run


def installed(*arguments, **options):
    command = Path(sys.executable).with_name("lifezoo")
    return subprocess.run([command, *arguments], capture_output=True, text=True, **options)


def test_json_from_standard_input_is_one_object(tmp_path):
    options = [
        "--model",
        "bathtub_mixture",
        "--seed",
        "1",
        "--json",
        "--no-flexible",
        "--loss",
        "klf",
        "--loss",
        "linex:0.004",
    ]
    done = installed(
        "fit", "-", *options, "--prior", "scale=LogNormal(7, 2)", input=APPLIANCES.read_text(), cwd=tmp_path
    )
    record = strict_json(done.stdout)
    assert (record["units"], record["failures"], record["warnings"]) == (60, 60, [])
    # From tests/reference/posteriors.json.
    assert record["parameters"]["scale"]["mean"] == pytest.approx(1200.024, abs=15)
    assert record["parameters"]["scale"]["hpd"] == pytest.approx([960.5, 1455.8], abs=40)
    assert record["estimates"]["Linex(0.004)"]["scale"]["estimate"] == pytest.approx(1169.613, abs=15)


def test_an_error_is_one_message_on_standard_error(tmp_path):
    done = installed("fit", "missing.csv", cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1)
    assert "missing.csv" in done.stderr


def test_help_does_not_load_pymc():
    script = (
        "import sys, lifezoo.cli.commands; print(sorted({'pymc', 'pytensor', 'pandas', 'arviz'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
    assert "--dayfirst" in installed("fit", "--help").stdout


def test_models_lists_the_zoo(lifezoo):
    assert all(f"{name}(" in lifezoo("models")[1] for name in lz.models.ZOO)


def test_a_saved_fit_gives_the_same_estimates(lifezoo):
    _, first = lifezoo(
        "fit", APPLIANCES, "--seed", 1, "--json", "--loss", "gq:-2", "--save", "f.nc", "--report", "r.html"
    )
    _, second = lifezoo("estimate", "f.nc", "--json", "--loss", "gq:-2")
    assert strict_json(second).items() <= strict_json(first).items()
    assert "lifezoo fit" in Path("r.html").read_text()
    assert "60 failed, 0 censored" in lifezoo("estimate", "f.nc")[1]


def test_any_arviz_file_gives_valid_json_when_a_value_is_infinite(lifezoo):
    draws = {
        "x": (("chain", "draw"), np.tile(np.arange(100.0), (2, 1))),
        "y": (("chain", "draw"), np.full((2, 100), np.inf)),
    }
    xr.DataTree.from_dict({"posterior": xr.Dataset(draws)}).to_netcdf("other.nc", engine="h5netcdf")
    estimates = strict_json(lifezoo("estimate", "other.nc", "--json")[1])["estimates"]["SquaredError()"]
    assert estimates["x"]["estimate"] == pytest.approx(49.5)
    assert estimates["y"]["estimate"] is None
    assert "infinite" in estimates["y"]["warning"]


def test_reader_options_and_labels_that_look_like_markup(lifezoo):
    rows = [f"{t};{t % 3 == 0:d};{['[red]x', chr(0x202E) + 'y'][t % 2] * (t % 3 > 0)}" for t in range(1, 19)]
    Path("odd.csv").write_text("\n".join(["T;cens;Why", *rows]))
    assert "--failed" in lifezoo("fit", "odd.csv", "--time", "T")[0]
    options = ["--time", "T", "--status", "cens", "--failed", 0, "--cause", "Why", "--model", "competing_risks"]
    _, text = lifezoo("fit", "odd.csv", *options, "--seed", 1)
    assert "12 failed, 6 censored" in text
    assert "scale[[red]x]" in text
    assert chr(0x202E) not in text


def test_compare_ranks(lifezoo):
    _, text = lifezoo("compare", APPLIANCES, "--model", "weibull", "--model", "bathtub_mixture", "--seed", 1, "--json")
    assert list(strict_json(text)["rankings"]["times"]) == ["bathtub_mixture", "weibull"]
    assert strict_json(text)["reading"]["roles"]["time"]
    assert all(each["lives"]["b10"]["interval"] for each in strict_json(text)["rankings"]["times"].values())


def test_compare_gives_each_models_answers(lifezoo):
    Path("few.csv").write_text("hours,status,count\n15,failed,1\n26,failed,1\n28,failed,1\n30,running,30\n")
    arguments = ["compare", "few.csv", "--model", "weibull", "--model", "lognormal", "--survival", 100, "--seed", 1]
    ranked = strict_json(lifezoo(*arguments, "--json")[1])["rankings"]["times"]
    own = strict_json(lifezoo("fit", "few.csv", "--model", "lognormal", *arguments[-4:], "--json")[1])
    assert ranked["lognormal"]["survival"] == own["survival"] != ranked["weibull"]["survival"]
    assert all(words in lifezoo(*arguments)[1] for words in ["(a tie)", "B10 life", "Survival to 100 hours, by each"])


@pytest.mark.slow
def test_everyday_questions_reach_the_json_and_the_report(lifezoo):
    write_test()
    model = ["--formula", "scale ~ arrhenius(celsius)", "--prior", "shape=1..5", "--at", "celsius=90", "--seed", 1]
    asked = ["--versus", "lot", "--life", 1, "--hazard", 500, "--replace", "1:9", "--mle", "--time-unit", "hours"]
    record = strict_json(
        lifezoo("fit", "test.csv", *model, *asked, "--title", "Pumps", "--report", "r.html", "--json")[1]
    )
    lives = {each["at"]["lot"]: each["lives"]["b1"]["mle"]["estimate"] for each in record["conditions"]}
    [pair] = record["versus"]
    assert pair["ratio"]["estimate"] == pytest.approx(lives[pair["longer"]] / lives[pair["shorter"]], rel=0.03)
    page = Path("r.html").read_text("utf-8")
    assert all(
        words in page for words in ["<h1>Pumps", "B1 life", "Hazard at 500 hours", "Replace at", "against another"]
    )


def test_versus_gives_each_level_its_own_scale_beside_its_own_shape(lifezoo):
    write_test()
    model = build_model("weibull", lz.read("test.csv"), formulas=["shape ~ lot"], versus="lot")
    assert len(model.coords["scale_term"]) == len(model.coords["shape_term"]) == 2


@pytest.mark.slow
def test_a_prior_on_b10_and_the_second_opinion(lifezoo):
    Path("few.csv").write_text("time,status,count\n15,failed,1\n26,failed,1\n28,failed,1\n30,running,30\n")
    arguments = ["fit", "few.csv", "--prior", "b10=LogNormal(3.5, 0.5)", "--survival", 60, "--seed", 1, "--json"]
    record = strict_json(lifezoo(*arguments, "--flexible")[1])
    assert record["parameters"]["b10"]["median"] == pytest.approx(record["lives"]["b10"]["estimate"], rel=1e-3)
    assert "flexible" in record["survival"][0] and "flexible" not in strict_json(lifezoo(*arguments)[1])["survival"][0]


def test_compare_tries_every_model_that_needs_no_labels(monkeypatch):
    def refuse(*_, **__):
        raise lz.FitError("Not tried.")

    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    monkeypatch.setattr("lifezoo.inference.sampling.zoo_ranking.fit", refuse)
    tried = {note.split()[0] for note in rank_zoo(lz.LifeData.right_censored(np.arange(1, 11)), [], 1)[1]}
    left_out = {"competing_risks", "grouped_weibull_risks", "inverse_weibull_mixture", "repairable"}
    assert set(lz.models.ZOO) - tried == left_out


@pytest.mark.slow
def test_workers_rank_as_one_process_does(monkeypatch):
    data, names = lz.dataset("appliances"), ["exponential", "weibull", "lognormal", "loglogistic"]
    tables = []
    monkeypatch.setattr("lifezoo.inference.sampling.zoo_ranking._MODELS_FOR_A_WORKER", 2)
    for cores in (1, 2):
        monkeypatch.setattr("joblib.cpu_count", lambda cores=cores: cores)
        tables.append(rank_zoo(data, names, 1)[0]["times"])
    assert tables[0].equals(tables[1])


def test_lives_survival_forecast_and_plan_agree_with_a_conjugate_posterior(lifezoo):
    Path("few.csv").write_text("time,status,count\n1500,failed,1\n2600,failed,1\n3000,running,3\n")
    plan = ["--plan-age", 100, "--plan-reliability", 0.97, "--plan-duration", 2000]
    asked = ["--survival", 1000, "--forecast", 2000, "--forecast", 500, "--shipments", "1000:100", *plan]
    model = ["--model", "exponential", "--prior", "scale=InverseGamma(2, 2000)", "--seed", 1]
    record = strict_json(lifezoo("fit", "few.csv", *model, *asked, "--json", "--save", "f.nc")[1])
    scale = stats.invgamma(4, scale=15100)
    for key, factor in [("b10", -np.log(0.9)), ("median", np.log(2)), ("mean", 1)]:
        life = record["lives"][key]
        assert [life["estimate"], life["lower_bound"]] == pytest.approx(factor * scale.ppf([0.5, 0.05]), rel=0.06)
        assert np.diff(scale.cdf(np.array(life["hpd"]) / factor)) == pytest.approx(0.95, abs=0.02)
    assert record["survival"][0]["estimate"] == pytest.approx(np.exp(-1000 / scale.median()), abs=0.01)
    fails = {time: 1 - (15100 / (15100 + time)) ** 4 for time in (500, 1000, 2000)}
    expected = [3 * fails[500], 3 * fails[2000] + 100 * fails[1000]]
    assert [each["mean"] for each in record["forecast"]] == pytest.approx(expected, rel=0.1)
    assert record["plan"]["units"] in (3, 4, 5) and record["reading"]["roles"]["count"] == "count"
    text = lifezoo("estimate", "f.nc", *asked)[1]
    assert all(
        words in text
        for words in ["B10 life", "Survival to 1,000", "units for 2,000, allowing none", "103 units, still"]
    )


def write_test(lots="AB"):
    rng, celsius = np.random.default_rng(1), np.repeat([80, 120], 20)
    life = np.exp(-8 + 0.5 * 11604.518 / (celsius + 273.15)) * rng.weibull(2, 40)
    rows = [f"{t},failed,{c},{lots[k % len(lots)]}" for k, (t, c) in enumerate(zip(life, celsius, strict=True))]
    Path("test.csv").write_text("\n".join(["time,status,celsius,lot", *rows]))


def test_a_formula_and_conditions_of_use(lifezoo):
    write_test()
    options = ["--formula", "scale ~ arrhenius(celsius)", "--at", "celsius=40", "--seed", 1, "--save", "f.nc"]
    one = strict_json(lifezoo("fit", "test.csv", *options, "--json")[1])
    draws = lz.load("f.nc").idata.posterior
    scale = np.exp(draws["scale_coef"].values @ [1, 11604.518 / 313.15])
    median = np.median(scale * np.log(2) ** (1 / draws["shape"].values))
    assert one["lives"]["median"]["estimate"] == pytest.approx(median, rel=1e-3)
    assert "outside the 80 to 120" in one["lives"]["b10"]["warnings"][0]
    two = strict_json(lifezoo("estimate", "f.nc", "--at", "celsius=40,100", "--json")[1])
    assert two["lives"] is None and two["conditions"][0]["lives"] == one["lives"]
    assert [each["at"] for each in two["conditions"]] == [{"celsius": 40}, {"celsius": 100}]
    assert "celsius = 120" in lifezoo("estimate", "f.nc")[1]


def test_priors_go_by_term(lifezoo):
    write_test("ABCD")
    formulas = ["scale ~ arrhenius(celsius, unit=C) + (1 | lot)", "shape ~ celsius"]
    priors = ["arrhenius(celsius, unit=C)=Normal(mu=0.7, sigma=0.1)", "scale_lot_sd=HalfNormal(0.5)"]
    model = build_model("weibull", lz.read("test.csv"), [*priors, "shape_coef[celsius]=Normal(0, 0.01)"], [], formulas)
    given = {"scale_coef_1": [0.7, 0.1], "scale_lot_sd": [0, 0.5], "shape_coef_1": [0, 0.01]}
    for name, numbers in given.items():
        assert [float(each.eval()) for each in model[name].owner.inputs[-2:]] == pytest.approx(numbers)
    with pytest.raises(lz.UsageError, match=r"each have Intercept. Name it as scale_coef\[Intercept\]"):
        build_model("weibull", lz.read("test.csv"), ["Intercept=Normal(0, 1)"], [], formulas)


def test_a_failure_is_the_first_warning_and_marks_the_lives(lifezoo):
    Path("few.csv").write_text("time,status,count\n3,failed,1\n5,failed,1\n8,failed,1\n9,failed,1\n10,running,16\n")
    flat = ["--prior", "shape=HalfFlat()", "--prior", "scale=HalfFlat()", "--seed", 1]
    record = strict_json(lifezoo("fit", "few.csv", *flat, "--json", "--save", "f.nc")[1])
    assert (
        record["warnings"][0].startswith("Do not rely") and record["lives"]["b10"]["warnings"] == record["warnings"][:1]
    )
    assert lifezoo("estimate", "f.nc")[1].count("Do not rely") == 1


def test_an_interrupt_is_one_line_and_status_130(tmp_path):
    # Opening a pipe waits for its other end, so the command is surely at work when the signal comes.
    os.mkfifo(tmp_path / "pipe")
    script = "import lifezoo as lz, lifezoo.cli; lz.read = lambda *_, **__: open('pipe').read(); lifezoo.cli.main()"
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {script}"
    command = [sys.executable, "-c", script, "fit", "a.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process, open(tmp_path / "pipe", "w"):
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == (b"Interrupted.\n", 130)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--prior", "shape=__import__('os').mkdir('ran')"], "not one of PyMC's"),
        (["--prior", "shape=Gamma(open('ran', 'w'), 2)"], "not a plain number"),
        (["--prior", "shape=Gamma(9**9**9, 2)"], "not a plain number"),
        (["--prior", "shape=Gamma(4,"], "notation"),
        (["--prior", "shape=Gamma(4)"], "Cannot read the prior"),
        (["--prior", "shape=Gamma(4, rate=2)"], "takes"),
        (["--prior", "shape=Gamma(-4, 2)"], "prior of shape"),
        (["--prior", "rate=2"], "has the names"),
        (["--prior", "shape=2", "--prior", "shape=3"], "twice"),
        (["--option", "design=series"], "no such names"),
        (["--formula", "scale ~ open('ran', 'w')"], "no function 'open'"),
        (["--formula", "mu ~ 1"], "has the parameters"),
        (["--formula", "scale ~ 1", "--prior", "scale=2"], "scale_coef[Intercept]"),
        (["--at", "celsius=40"], "needs a regression"),
        (["--at", "40"], "COLUMN=VALUE"),
        (["--survival", "-1"], "finite time"),
        (["--life", "0"], "1 for B1"),
        (["--replace", "5"], "PLANNED:FAILURE"),
        (["--cost", "5"], "--forecast"),
        (["--versus", "supplier"], "needs a column 'supplier'"),
        (["--without", "wear"], "no causes"),
        (["--prior", "shape=5..1"], "the lower first"),
        (["--forecast", "10"], "nothing to forecast"),
        (["--shipments", "10"], "--forecast"),
        (["--forecast", "1", "--shipments", "1.5"], "whole numbers"),
        (["--plan-age", "10"], "--plan-reliability"),
        (["--plan-age", "10", "--plan-reliability", "97"], "between 0 and 1"),
        (["--model", "weibul"], "The zoo has"),
        (["--loss", "linex"], "not a loss"),
        (["--loss", "linex:0"], "not a loss"),
        (["--prob", "95"], "between 0 and 1"),
        (["--save", "nowhere/f.nc"], "folder that exists"),
        (["--report", APPLIANCES], "overwritten"),
    ],
)
def test_bad_options_name_the_cause_and_run_nothing(lifezoo, options, message):
    error, output = lifezoo("fit", APPLIANCES, *options)
    assert message in error
    assert output == ""
    assert not Path("ran").exists()


@pytest.mark.slow
def test_repairs_are_fitted_saved_and_asked_again(lifezoo):
    log = simulated_log(1.5, 10.0, 0, [50.0] * 20)
    log.to_csv("log.csv", index=False)
    questions = "--mcf", 50, "--forecast", 5, "--replace", "4:1", "--json"
    status, text = lifezoo("fit", "log.csv", *questions, "--seed", 1, "--save", "fit.nc", "--report", "fit.html")
    found = strict_json(text)
    assert not status and "Mean number of repairs" in Path("fit.html").read_text()
    assert found["repairs"]["mcf"][0]["estimate"] == pytest.approx((log["event"] == "repair").sum() / 20, rel=0.01)
    again = strict_json(lifezoo("estimate", "fit.nc", *questions)[1])
    assert all(again[key] == found[key] for key in ("repairs", "forecast", "systems"))
    assert "with renewal" in lifezoo("fit", "log.csv", "--model", "repairable", "--prior", "restoration=1")[1]
    assert "--model repairable" in lifezoo("fit", "log.csv", "--failed", "repair")[1]
    assert "not for repairs" in lifezoo("fit", "log.csv", "--model", "repairable", "--cause", "x")[0]


@pytest.mark.slow
def test_a_step_stress_test_in_two_tables_along_a_duty_cycle(lifezoo):
    Path("units.csv").write_text("hours,status\n" + "".join(f"{t},F\n" for t in range(20, 80, 4)) + "80,S")
    Path("steps.csv").write_text("start,volts\n0,1\n40,2")
    Path("cycle.csv").write_text("duration,volts\n3,1\n1,2")
    model = "--profiles", "steps.csv", "--formula", "scale ~ volts", "--exposure", "cumulative"
    questions = "--along", "cycle.csv", "--repeat", 4, "--survival", 40, "--json"
    found = strict_json(lifezoo("fit", "units.csv", *model, *questions, "--save", "fit.nc", "--report", "fit.html")[1])
    draws = lz.load("fit.nc").idata.posterior
    scales = np.exp(draws["scale_coef"].values @ [[1, 1], [1, 2]])
    expected = np.median(np.exp(-(((np.array([30, 10]) / scales).sum(axis=-1)) ** draws["shape"].values)))
    assert found["survival"][0]["estimate"] == pytest.approx(expected, rel=1e-3)
    assert "Survival along the profile" in Path("fit.html").read_text()
