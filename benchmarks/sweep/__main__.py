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
from .listed import LISTED, listed
from .maximum import maximum
from .methods import METHODS, judge
from .posterior import posterior
from .problems import FULL_RUN, PER_STRUCTURE, Problem, full_run, problem, structure
from .verdicts import FAILING, Judgement, Verdict, attempt

Outcome = tuple[int, str, dict[str, Judgement]]


def _problem(index: int) -> Problem:
    return listed(index) if index in LISTED else problem(index)


def _features(index: int) -> set[str]:
    return LISTED[index].structure.features | {LISTED[index].topic} if index in LISTED else structure(index).features


def _arguments() -> argparse.Namespace:
    features = sorted(set().union(*map(_features, [*range(0, FULL_RUN, PER_STRUCTURE), *LISTED])))
    parser = argparse.ArgumentParser("python -m benchmarks.sweep", epilog=f"Features: {', '.join(features)}.")
    parser.add_argument("--start", type=int, default=0, help="the first index, with --count")
    parser.add_argument("--count", type=int, help="this many indices in a row, in place of the full run")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--index", type=int, help="show one problem in full")
    parser.add_argument("--freeze", type=Path, help="with --index, also write it to this file, for a regression test")
    several = {"nargs": "+", "default": [], "choices": features, "metavar": "FEATURE"}
    parser.add_argument("--only", help="problems with all of these features", **several)
    parser.add_argument("--without", help="problems with none of these features", **several)
    parser.add_argument("--method", nargs="+", choices=METHODS, default=METHODS, help="judge only these")
    parser.add_argument("--quiet", action="store_true", help="do not print what is rightly warned")
    return parser.parse_args()


def _run(indices: list[int], methods: tuple[str, ...]) -> list[Outcome]:
    outcomes = []
    for index in indices:
        own = tuple(method for method in methods if index not in LISTED or method in LISTED[index].methods)
        if own:
            outcomes.append((index, str(each := _problem(index)), judge(each, own)))
    return outcomes


def _show(index: int, methods: tuple[str, ...]) -> list[Outcome]:
    each = _problem(index)
    print(each, f"Truth: {each.truth}", f"Priors: {each.priors}", product.life_data(each).to_frame(), sep="\n")
    model = product.build(each)
    if "mle" in methods and each.model.has_a_maximum:
        print(attempt(lambda: lz.mle(model)), f"Oracle, unconstrained: {maximum(each)}", sep="\n")
    if "fit" in methods:
        print(attempt(lambda: product.fit(each, model).summary()))
    if "fit" in methods and each.model.feature != "flexible":
        truth = posterior(each)
        points = pd.DataFrame({label: each.values(truth.x)[label][:, 0] for label in each.priors})
        print(
            f"Oracle: {len(truth.peaks)} peaks, ESS {truth.ess:.0f}", points.describe([0.025, 0.5, 0.975]).T, sep="\n"
        )
    return _run([index], methods)


def _counts(outcomes: list[Outcome], methods: tuple[str, ...]) -> str:
    rows = []
    for method in methods:
        judgements = [found[method] for *_, found in outcomes if method in found]
        verdicts = Counter(each.verdict for each in judgements)
        healthy = [each.verdict == Verdict.FALSELY_WARNED for each in judgements if each.healthy]
        alarms = f"{sum(healthy)} of {len(healthy)} ({sum(healthy) / max(len(healthy), 1):.1%})"
        rows.append([METHODS[method], *(verdicts[verdict] for verdict in Verdict), alarms if healthy else ""])
    columns = ["Method", *(verdict.capitalize() for verdict in Verdict), "Healthy problems warned"]
    return table(pd.DataFrame(rows, columns=columns))


def main() -> int:
    options, began = _arguments(), time.monotonic()
    methods = tuple(options.method)
    everything = [*full_run(), *LISTED]
    indices = [
        index
        for index in (range(options.start, options.start + options.count) if options.count else everything)
        if set(options.only) <= (features := _features(index)) and not features & set(options.without)
    ]
    if options.index is not None:
        if options.freeze:
            freeze(_problem(options.index), options.freeze)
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
    if sorted(index for index, *_ in outcomes) == everything and set(methods) == set(METHODS):
        write_section("inference.md", "sweep", report)
    else:
        print(f"\n{report}")
    return int(any(each.verdict in FAILING for *_, found in outcomes for each in found.values()))


if __name__ == "__main__":
    sys.exit(main())
