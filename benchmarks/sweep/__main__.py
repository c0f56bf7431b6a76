"""`python -m benchmarks.sweep`. A full run writes its counts to docs/inference.md."""

import argparse
import os
import sys
import time
from collections import Counter
from itertools import groupby
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import lifezoo as lz

from ..pages import hardware, table, write_section
from . import product
from .frozen import freeze
from .judging import FAILING, Judgement, Verdict, attempt, judge
from .maximum import maximum
from .posterior import posterior
from .problems import FULL_RUN, PER_STRUCTURE, full_run, problem, structure

Outcome = tuple[int, str, dict[str, Judgement]]


def _arguments() -> argparse.Namespace:
    features = sorted(set().union(*(structure(index).features for index in range(0, FULL_RUN, PER_STRUCTURE))))
    parser = argparse.ArgumentParser("python -m benchmarks.sweep", epilog=f"Features: {', '.join(features)}.")
    parser.add_argument("--start", type=int, default=0, help="the first index, with --count")
    parser.add_argument("--count", type=int, help="this many indices in a row, in place of the full run")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--index", type=int, help="show one problem in full")
    parser.add_argument("--freeze", type=Path, help="with --index, also write it to this file, for a regression test")
    listed = {"nargs": "+", "default": [], "choices": features, "metavar": "FEATURE"}
    parser.add_argument("--only", help="problems with all of these features", **listed)
    parser.add_argument("--without", help="problems with none of these features", **listed)
    parser.add_argument("--method", choices=["mle", "fit"], help="judge only this")
    parser.add_argument("--quiet", action="store_true", help="do not print what is rightly warned")
    return parser.parse_args()


def _run(indices: list[int], methods: tuple[str, ...]) -> list[Outcome]:
    problems = {index: problem(index) for index in indices}
    return [(index, str(each), judge(each, methods)) for index, each in problems.items()]


def _show(index: int, methods: tuple[str, ...]) -> list[Outcome]:
    each = problem(index)
    print(each, f"Truth: {each.truth}", f"Priors: {each.priors}", product.life_data(each).to_frame(), sep="\n")
    model = product.build(each)
    if "mle" in methods and each.model.feature != "hierarchy":
        print(attempt(lambda: lz.mle(model)), f"Oracle, unconstrained: {maximum(each)}", sep="\n")
    if "fit" in methods:
        print(attempt(lambda: product.fit(each, model).summary()))
        truth = posterior(each)
        points = pd.DataFrame({label: each.values(truth.x)[label][:, 0] for label in each.priors})
        print(
            f"Oracle: {len(truth.peaks)} peaks, ESS {truth.ess:.0f}", points.describe([0.025, 0.5, 0.975]).T, sep="\n"
        )
    return _run([index], methods)


def _counts(outcomes: list[Outcome], methods: tuple[str, ...]) -> str:
    rows = []
    for method in methods:
        judgements = [found[method] for *_, found in outcomes]
        verdicts = Counter(each.verdict for each in judgements)
        healthy = [each.verdict == Verdict.FALSELY_WARNED for each in judgements if each.healthy]
        alarms = f"{sum(healthy)} of {len(healthy)} ({sum(healthy) / max(len(healthy), 1):.1%})"
        rows.append([f"`lz.{method}`", *(verdicts[verdict] for verdict in Verdict), alarms])
    columns = ["Method", *(verdict.capitalize() for verdict in Verdict), "Healthy problems warned"]
    return table(pd.DataFrame(rows, columns=columns))


def main() -> int:
    options, began = _arguments(), time.monotonic()
    methods = (options.method,) if options.method else ("mle", "fit")
    indices = [
        index
        for index in (range(options.start, options.start + options.count) if options.count else full_run())
        if set(options.only) <= (features := structure(index).features) and not features & set(options.without)
    ]
    if options.index is not None:
        if options.freeze:
            freeze(problem(options.index), options.freeze)
        batches = [_show(options.index, methods)]
    else:
        # One task for each structure, so that only one process compiles it.
        tasks = (delayed(_run)(list(group), methods) for _, group in groupby(indices, lambda i: i // PER_STRUCTURE))
        batches = Parallel(options.workers, return_as="generator_unordered", batch_size=1)(tasks)
    unremarkable = {Verdict.RIGHT, *[Verdict.RIGHTLY_WARNED] * options.quiet}
    outcomes = []
    for batch in batches:
        outcomes += batch
        if len(outcomes) % 50 < len(batch):
            print(f"{len(outcomes)} of {len(indices)} judged", file=sys.stderr)
        for index, text, found in batch:
            for method, each in found.items():
                if each.verdict not in unremarkable:
                    print(f"{index} {method} {each.verdict}: {text}\n    {each.reason[:500]}", flush=True)
    note = f"{len(outcomes):,} problems in {(time.monotonic() - began) / 60:.0f} minutes. Hardware: {hardware()}."
    report = f"{_counts(outcomes, methods)}\n\n{note}"
    if sorted(index for index, *_ in outcomes) == full_run() and len(methods) == 2:
        write_section("inference.md", "sweep", report)
    else:
        print(f"\n{report}")
    return int(any(each.verdict in FAILING for *_, found in outcomes for each in found.values()))


if __name__ == "__main__":
    sys.exit(main())
