"""`make bench`: lifezoo against its peers, as ratios within one run."""

import json
import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

from .pages import ROOT, hardware, table, write_section
from .workloads import GAMMA_PRIORS

Result = dict[str, float]

PASSES = 2
"""On a shared machine any one time may double. Every workload, a peer's too, keeps its fastest pass."""

_fastest: dict[tuple[object, ...], Result] = {}


def run(*workload: object, cache: str | None = None) -> Result:
    """Runs a workload in a new process, whose whole time is `process`. Returns its fastest result so far."""
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache} if cache else {}
    command = [sys.executable, "-m", "benchmarks.workloads", *map(str, workload)]
    key = *workload, "warm" if cache and os.listdir(cache) else "empty"
    began = time.perf_counter()
    output = subprocess.run(command, cwd=ROOT, env=os.environ | caches, stdout=subprocess.PIPE, check=True).stdout
    result = json.loads(output.splitlines()[-1]) | {"process": time.perf_counter() - began}
    print(*workload, result, flush=True)
    timed = next(name for name in ("seconds_per_draw", "seconds", "process") if name in result)
    _fastest[key] = min(result, _fastest.get(key, result), key=lambda each: each[timed])
    return _fastest[key]


def shown(result: Result, key: str = "seconds") -> str:
    seconds, ess = result[key], result.get("ess", float("nan"))
    text = f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"
    return text + (f" (ESS {ess:,.0f})" if ess > 0 else "")


def faster(work: str, ours: Result, peer: str, theirs: Result, target: float, key: str = "seconds") -> list[str]:
    ratio = theirs[key] / ours[key]
    verdict = "met" if ratio >= target else "**missed**"
    return [work, shown(ours, key), f"{peer}: {shown(theirs, key)}", f"{ratio:.3g}", f"{target:.3g}, {verdict}"]


def fits() -> list[list[str]]:
    further = {who: run("further_fits", who) for who in ("lifezoo", "hand")}
    rows = [
        faster(f"A further fit, 30 units, {name} of 20", further["lifezoo"], "by hand", further["hand"], 10, key)
        for name, key in (("median", "seconds"), ("mean", "mean"))
    ]
    first = {}
    for who in ("lifezoo", "hand"):
        with tempfile.TemporaryDirectory() as cache:
            first[who] = [run("first_fit", who, cache=cache) for _ in range(2)]
    for state, ours, theirs in zip(("empty", "warm"), first["lifezoo"], first["hand"], strict=True):
        work = f"The first fit, whole process, {state} disk cache"
        rows.append(faster(work, ours, "by hand", theirs, 1 / 0.75, "process"))
    return rows


def large_data() -> tuple[list[list[str]], str]:
    ours = {rows: run("large_weibull", "lifezoo", rows) for rows in (10**5, 10**6, 10**7)}
    rows = [
        faster("Weibull, 100,000 rows", ours[10**5], "surpyval, Bayesian", run("large_weibull", "surpyval", 10**5), 20),
        faster("Weibull, a million rows", ours[10**6], "lifelines, MLE", run("large_weibull", "lifelines", 10**6), 5),
    ]
    late = {who: run("late_entry", who) for who in ("lifezoo", "lifelines")}
    rows.append(faster("Weibull, a million late entrants", late["lifezoo"], "lifelines, MLE", late["lifelines"], 1))
    million, ten = ours[10**6], ours[10**7]
    first = f"The process's first Weibull fit, with imports, took {million['first']:.1f} s."
    return rows, f"A million rows peak at {scaling(million, ten)} {first}"


def scaling(million: Result, ten: Result) -> str:
    return (
        f"{million['gigabytes']:.2f} GB (target: under 1.5). Ten million take {shown(ten)} and "
        f"{ten['gigabytes']:.2f} GB: {ten['seconds'] / million['seconds']:.1f} times the time and "
        f"{ten['gigabytes'] / million['gigabytes']:.1f} times the memory (target: at most 12)."
    )


def regressions() -> tuple[list[list[str]], str]:
    sizes = {10**4: "10,000", 10**5: "100,000", 10**6: "a million"}
    peer = {rows: run("regression", "lifelines", rows, "continuous") for rows in sizes}
    million, ten = (run("regression", "fit", rows, "continuous") for rows in (10**6, 10**7))
    rows = [faster("A regression's posterior, a million rows", million, "lifelines, MLE", peer[10**6], 1)]
    for size, name in sizes.items():
        ours = run("regression", "mle", size, "continuous")
        rows.append(faster(f"Its MLE, {name} rows", ours, "lifelines", peer[size], 1))
    ours, theirs = (run("regression", who, 10**6, "32 conditions") for who in ("fit", "lifelines"))
    rows.append(faster("Its posterior, a million rows under 32 conditions", ours, "lifelines, MLE", theirs, 5))
    ours, theirs = (run("regression", who, 10**6, "300 failures") for who in ("fit", "lifelines"))
    rows.append(faster("Its posterior, a million rows with 300 failures", ours, "lifelines, MLE", theirs, 1))
    return rows, f"In the regression, a million rows peak at {scaling(million, ten)}"


def hard_posteriors() -> list[list[str]]:
    rows = []
    for lots, units in ((50, 200), (200, 10)):
        by_hand = {who: run("hierarchy", who, lots, units) for who in ("centred", "non-centred")}
        best = min(by_hand, key=lambda who: by_hand[who]["seconds_per_draw"])
        ours, work = run("hierarchy", "lifezoo", lots, units), f"An effective draw, {lots} lots of {units}"
        rows.append(faster(work, ours, f"by hand, {best}", by_hand[best], 3, "seconds_per_draw"))
    ours, theirs = run("three_risks", "lifezoo"), run("three_risks", "hand")
    work = f"Three risks of unknown cause, 80 units, weights {'**unsettled**' if ours['unsettled'] else 'settled'}"
    return [*rows, faster(work, ours, "`pm.sample`", theirs, 1 / 3)]


def studies() -> tuple[list[list[str]], str]:
    rows, errors, cores = [], [], os.cpu_count()
    for priors in GAMMA_PRIORS:
        loop = run("nutpie_loop", priors)
        work = {"posterior": f"A study's posterior, {priors}"} | ({"mle": "A study's MLE"} if not errors else {})
        for estimators, title in work.items():
            every, one = (run("study", priors, estimators, workers) for workers in (cores, 1))
            rows.append(faster(f"{title}, {cores} cores", every, "nutpie loop", loop, 20))
            rows.append([*faster(f"{title}, 1 core", one, "nutpie loop", loop, 20)[:-1], ""])
        error = run("study_error", priors)
        errors.append(f"{error['typical']:.3f} (root mean square) and at most {error['largest']:.3f} with {priors}")
    return rows, (
        f"Over 500 data sets each, a study's posterior means differ from quadrature's by {', and by '.join(errors)}, "
        "in posterior standard deviations (target: 0.1)."
    )


def one_pass() -> str:
    rows, notes = fits(), []
    for measured, note in (large_data(), regressions(), studies()):
        rows, notes = rows + measured, [*notes, note]
    frame = pd.DataFrame(rows + hard_posteriors(), columns=["Work", "lifezoo", "Peer", "Times faster", "Target"])
    return "\n\n".join([table(frame), *notes, f"Hardware: {hardware()}."])


def main() -> None:
    for _ in range(PASSES):
        write_section("performance.md", "speed", one_pass())


if __name__ == "__main__":
    main()
