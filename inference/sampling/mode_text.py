"""A posterior's modes in words."""

import numpy as np
import pandas as pd

from ...models.arrays import numerics
from ..engine.density import Density

_VALUES_SHOWN = 6


def describe_modes(density: Density, draws: list[np.ndarray], masses: np.ndarray) -> pd.DataFrame:
    """A table of each mode's mass and its meaning, with its parameters' medians, given its draws (n, dim)."""
    shown = [q for q in density.results if q.is_parameter]
    samples = [x[None, :: max(1, len(x) // 100)] for x in draws]
    values = [density.values(some, shown) for some in samples]
    labels, rows = _most_telling(values), []
    for some, own, mass in zip(samples, values, masses, strict=True):
        numbers = ", ".join(f"{label} near {np.median(own[label]):.3g}" for label in labels)
        words = _who_explains_the_failures(density, some) if len(masses) > 1 else ""
        rows.append({"mass": mass, "meaning": f"{words} ({numbers})" if words else numbers})
    return pd.DataFrame(rows).rename_axis("mode")


def _most_telling(values: list[dict[str, np.ndarray]]) -> list[str]:
    """A few labels, in their own order: those whose medians differ most among the modes, for their spread."""

    def difference(label: str) -> float:
        low, median, high = np.transpose([np.quantile(own[label], [0.25, 0.5, 0.75]) for own in values])
        return float(np.ptp(median) / max(np.mean(high - low), 1e-300))

    labels = list(values[0])
    with np.errstate(all="ignore"):
        chosen = sorted(labels, key=difference, reverse=True) if len(values) > 1 else labels
    return [label for label in labels if label in chosen[:_VALUES_SHOWN]]


def _who_explains_the_failures(density: Density, x: np.ndarray) -> str:
    if len(density.observations) != 1:
        return ""
    [observation] = density.observations
    if not observation.life.labels or observation.per_row or observation.life.labels_given:
        return ""
    life = observation.life.with_values(value.T for value in density.parameters(observation, x))
    end = np.log([max(observation.data.time.max(), 1e-300)])
    shares = numerics.incidence(life, np.array([-np.inf]), end).mean(axis=(0, 1))
    names = [f"component {label}" if label.isdigit() else label for label in life.labels]
    if shares.max() > 0.9:
        return f"{names[shares.argmax()]} explains nearly all failures"
    return "failures are shared, " + " and ".join(f"{s:.0%} from {k}" for k, s in zip(names, shares, strict=True))
