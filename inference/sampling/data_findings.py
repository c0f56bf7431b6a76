"""What the rows alone leave open."""

import numpy as np

from ...data.causes import label_key
from ..findings import Finding, caution
from ..results.curves import KnownCurves
from ..results.lifetime import Lifetime
from ..results.values import Values


def data_findings(lifetime: Lifetime) -> list[Finding]:
    predictors = lifetime.regression.predictors.values() if lifetime.regression else ()
    of_formulas = [text for predictor in predictors for text in predictor.design.doubts]
    return [caution("data", text) for text in _doubts(lifetime) + of_formulas]


def _doubts(lifetime: Lifetime) -> list[str]:
    data, life, found = lifetime.data, lifetime.family, []
    if not data.failures:
        bound = ""
        if lifetime.parameters and all(array.ndim == 2 for array in lifetime.parameters):
            values = Values.of_arrays(
                life, [array.ravel() for array in lifetime.parameters], {"draw": np.arange(lifetime.parameters[0].size)}
            )
            b10, median = np.quantile(KnownCurves(values).quantile([0.1, 0.5]), 0.05, axis=0, method="lower")
            bound = f": with probability 95%, B10 life is above {b10:.3g}" if np.isfinite(b10) else ""
            if np.isfinite(median):
                bound += f", and median life above {median:.3g}"
        return [
            f"There are no failures, so the data give only a lower bound on life{bound}. The prior decides the rest."
        ]
    sets = data.causes.sets
    failed_sets = np.flatnonzero(np.bincount(data.causes.codes, data.count * data.failed))
    named = {label_key(label) for code in failed_sets for label in sets[code]}
    if named:
        found += [
            f"No failure is recorded from {label!r}. The data give only a lower bound on its life, and its prior "
            "decides the rest."
            for label in life.labels
            if label_key(label) not in named
        ]
    if life.labels_compete and any(sets[code] for code in np.unique(data.causes.codes[data.rows("running")])):
        found.append(
            "Some running units have a cause label, which competing risks cannot use: a running unit has survived "
            'every cause. If the labels are types of unit, use a mixture or design="separate".'
        )
    return found
