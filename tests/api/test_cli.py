"""The command line, as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lifezoo as lz
from lifezoo.cli.commands import main

APPLIANCES = Path(__file__).parents[1] / "reference" / "appliances.csv"


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def lifezoo(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, and returns its exit status (or message) and its output."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lifezoo", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().out

    return run


def installed(*arguments, **options):
    command = Path(sys.executable).with_name("lifezoo")
    return subprocess.run([command, *arguments], capture_output=True, text=True, **options)


def test_json_from_standard_input_is_one_object(tmp_path):
    options = ["--model", "bathtub_mixture", "--seed", "1", "--json", "--loss", "klf", "--loss", "linex:0.004"]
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
    script = "import sys, lifezoo.cli; print(sorted({'pymc', 'pytensor', 'pandas', 'arviz'} & set(sys.modules)))"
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
