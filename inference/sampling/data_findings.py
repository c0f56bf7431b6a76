"""What the rows alone leave open."""

import numpy as np

from ...data.causes import label_key
from ...data.lifedata import RowKind
from ...models.arrays import numerics
from ..findings import Finding, caution, rounded
from ..results.demonstration import classical_b10_bound
from ..results.lifetime import FittedLifetime

_UNUSED_LABELS = caution(
    "unused labels",
    "Some running units have a cause label, which competing risks cannot use: a running unit has survived "
    'every cause. If the labels are types of unit, use a mixture or design="separate".',
)


def data_findings(lifetime: FittedLifetime) -> list[Finding]:
    if not lifetime.data.units:
        return []
    predictors = lifetime.regression.predictors.values() if lifetime.regression else ()
    found = [caution("formula", text) for predictor in predictors for text in predictor.design.doubts]
    return (_of_causes(lifetime) if lifetime.data.failures else [_no_failures(lifetime)]) + found


def _no_failures(lifetime: FittedLifetime) -> Finding:
    bounds = classical = ""
    if lifetime.parameters and not lifetime.differs_by_row:
        life = lifetime.family.with_values(array.reshape(-1, 1) for array in lifetime.parameters)
        with np.errstate(over="ignore"):
            lives = np.exp(numerics.log_time_at(life, -np.log([[0.9, 0.5]])))
        b10, median = np.quantile(lives, 0.05, axis=0, method="lower")
        bounds = f": with probability 95%, B10 life is above {rounded(b10)}" if np.isfinite(b10) else ""
        bounds += f", and median life above {rounded(median)}" if np.isfinite(median) else ""
        if (known := classical_b10_bound(life, lifetime.data)) is not None:
            classical = f" With no prior, the classical (WeiBayes) bound on B10 life is {rounded(known)}."
    text = f"There are no failures, so life has only a lower bound, and even that leans on the prior{bounds}."
    return caution("no failures", text + classical)


def _of_causes(lifetime: FittedLifetime) -> list[Finding]:
    data, life = lifetime.data, lifetime.family

    def named_in(kind: RowKind) -> set[str]:
        codes = np.flatnonzero(np.bincount(data.causes.codes[data.rows(kind)]))
        return {label_key(label) for code in codes for label in data.causes.sets[code]}

    text = (
        "No failure is recorded from {!r}. The data give only a lower bound on its life, and its prior decides the "
        "rest."
    )
    named = named_in("failed")
    found = [caution("no failures", text.format(k), [k]) for k in life.labels if named and label_key(k) not in named]
    if life.labels_compete and named_in("running"):
        found.append(_UNUSED_LABELS)
    return found
