"""`lz.mcf` against Lawless and Nadeau's sums, written as plain loops."""

import numpy as np
import pytest

import lifezoo as lz


def by_loops(systems, age):
    """Each system is its watched spans and the ages of its repairs."""
    mean, residuals = 0.0, np.zeros(len(systems))
    for t in sorted({t for _, repairs in systems for t in repairs if t <= age}):
        watched = np.array([any(a < t <= b for a, b in spans) for spans, _ in systems])
        counts = np.array([repairs.count(t) for _, repairs in systems])
        mean += counts.sum() / watched.sum()
        residuals += watched * (counts - counts.sum() / watched.sum()) / watched.sum()
    return mean, np.sqrt((residuals**2).sum())


@pytest.mark.parametrize("seed", range(4))
def test_late_starts_gaps_ties_and_counted_systems(seed):
    rng, systems, lines = np.random.default_rng(seed), [([(0, 20)], [])] * 3, [(99, 0, 20, "end", 3)]
    for system in range(8):
        edges = np.sort(rng.choice(30, 4, replace=False)).tolist()
        systems.append(([edges[:2], edges[2:]], repairs := []))
        for start, stop in systems[-1][0]:
            for age, count in zip(*np.unique(rng.integers(start + 1, stop + 1, 3), return_counts=True), strict=True):
                lines.append((system, start, age, "repair", count))
                repairs += [age] * count
                start = age
            lines.append((system, start, stop, "running", 1))
    names = ["system", "start", "stop", "event", "count"]
    data = lz.read_repairs(dict(zip(names, zip(*lines, strict=True), strict=True)))
    ages = np.arange(0, data.oldest_age, 0.5)
    expected = np.array([by_loops(systems, age) for age in ages])
    assert lz.mcf(data, ages)[["mcf", "se"]].to_numpy() == pytest.approx(expected, abs=1e-7)


def test_where_there_is_no_estimate():
    table = lz.mcf(lz.read_repairs([10, 25.0], as_of=30), [25, 31])
    assert table["mcf"].tolist() == pytest.approx([2, np.nan], nan_ok=True) and table["se"].isna().all()
    with pytest.raises(lz.DataError, match="kaplan_meier"):
        lz.mcf(lz.LifeData.right_censored([1.0]))
