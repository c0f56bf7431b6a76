"""What a study returns: every replication's estimates, and the criteria that follow from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import UsageError
from ...data.lifedata import LifeData
from ...data.schemes import Complete, Scheme
from .estimators import Estimator, Outcomes, Standing

_DIMS = ("n", "censoring", "replication", "estimator", "variable")
TABLE_KEYS = ["n", "censoring", "variable", "estimator"]
_MEANINGS = {
    Standing.FAILED: "failed",
    Standing.BOUNDARY: "ended on a boundary",
    Standing.INFINITE: "had no finite estimate",
    Standing.DOUBTFUL: "are doubtful",
}


def blank_estimates(
    sizes: Sequence[int],
    schemes: Sequence[Scheme],
    replications: int,
    estimators: Sequence[Estimator],
    truth: Mapping[str, float],
) -> xr.Dataset:
    names = ["none" if isinstance(scheme, Complete) else str(scheme) for scheme in schemes]
    axes: list[Any] = [list(sizes), names, np.arange(replications), [each.name for each in estimators], list(truth)]
    shape = [len(axis) for axis in axes]
    arrays: dict[str, Any] = {name: (_DIMS, np.full(shape, np.nan)) for name in Outcomes.FIELDS}
    codes = {"flag_values": [*map(int, Standing)], "flag_meanings": " ".join(s.name.lower() for s in Standing)}
    arrays["status"] = _DIMS, np.full(shape, Standing.FAILED, dtype=np.int8), codes
    arrays["by_nuts"] = _DIMS[:3], np.zeros(shape[:3], dtype=bool)
    arrays["truth"] = "variable", list(truth.values())
    return xr.Dataset(arrays, dict(zip(_DIMS, axes, strict=True)))


@dataclass(repr=False)
class Study:
    """The outcome of `lz.study`.

    Attributes
    ----------
    estimates
        `estimate`, `risk`, the interval's `lower` and `upper`, and `status` over (n, censoring, replication,
        estimator, variable); `truth`; and `by_nuts`, which marks the posteriors that needed NUTS.
    """

    estimates: xr.Dataset
    _datasets: Callable[[int, Scheme | None], Iterator[LifeData]]
    _errors: set[str] = field(default_factory=set)

    def _put(self, place: Sequence[Any], arrays: Mapping[str, np.ndarray]) -> None:
        size, scheme, start = place
        self._errors.update(arrays["errors"])
        for name in arrays.keys() - {"errors"}:
            self.estimates[name].values[size, scheme, start : start + len(arrays[name])] = arrays[name]

    def datasets(self, n: int, censoring: Scheme | None = None) -> Iterator[LifeData]:
        """One cell's data sets again, in the order of the replications."""
        return self._datasets(n, censoring)

    def table(self) -> pd.DataFrame:
        """The criteria, each with its Monte Carlo standard error in `<name>_se`.

        `mean`, `bias`, `mse` and `mpe` (the mean of |error| / |truth|, as a fraction) and the mean posterior
        `risk` are over the `used` replications: those with a finite estimate. `coverage` and `width` are over
        those with an interval. `failed`, `boundary`, `infinite` and `doubtful` count the replications so marked.
        """
        found = self.estimates
        used = abs(found["estimate"]) < np.inf
        error = found["estimate"].where(used) - found["truth"]
        covered = (found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"])
        criteria = {
            "mean": found["estimate"].where(used),
            "bias": error,
            "mse": error**2,
            "mpe": abs(error / found["truth"]),
            "risk": found["risk"].where(used),
            "coverage": covered.where(found["lower"].notnull()),
            "width": found["upper"] - found["lower"],
        }
        averages = {name: _average(values) for name, values in criteria.items()}
        columns = {name: mean for name, (mean, _) in averages.items()}
        columns |= {f"{name}_se": error for name, (_, error) in averages.items()}
        columns["used"] = used.sum("replication")
        columns |= {status.name.lower(): (found["status"] == status).sum("replication") for status in _MEANINGS}
        return xr.Dataset(columns).to_dataframe(TABLE_KEYS).reset_index()

    def pitman(self, first: Any, second: Any) -> pd.DataFrame:
        """Pitman closeness: how often `first` is nearer the truth than `second`, given as they were to the study.

        A tie counts as half, and an infinite estimate is the farther. Replications in which either has no
        estimate are left out; `used` counts the rest.
        """
        a, b = (abs(self._estimates_of(each) - self.estimates["truth"]) for each in (first, second))
        nearer = ((a < b) + 0.5 * (a == b)).where(a.notnull() & b.notnull())
        closeness, error = _average(nearer)
        columns = {"closeness": closeness, "closeness_se": error, "used": nearer.count("replication")}
        return xr.Dataset(columns).to_dataframe(TABLE_KEYS[:3]).reset_index()

    def _estimates_of(self, estimator: Any) -> xr.DataArray:
        names = self.estimates["estimator"].values.tolist()
        name = estimator if isinstance(estimator, str) else Estimator.parse(estimator).name
        if name not in names:
            raise UsageError(f"The study has no estimator {name}. It has {names}.")
        return self.estimates["estimate"].sel(estimator=name, drop=True)

    @property
    def warnings(self) -> list[str]:
        """For each estimator, the replications that need care."""
        status, found = self.estimates["status"], []
        total = int(np.prod(status.shape[:3]))
        for index, name in enumerate(status["estimator"].values):
            counts = {words: (status.values[..., index, :] == s).any(axis=-1).sum() for s, words in _MEANINGS.items()}
            if marked := ", ".join(f"{count:,} {words}" for words, count in counts.items() if count):
                found.append(f"{name}: of {total:,} replications, {marked}. The table averages the finite estimates.")
        return found + [f"The model function raised {error}" for error in sorted(self._errors)[:3]]

    def _heading(self) -> str:
        found = self.estimates
        return (
            f"Study of {found.sizes['replication']:,} replications a cell, causes {found.attrs['causes']}, "
            f"seed {found.attrs['seed']}; {int(found['by_nuts'].sum()):,} posteriors needed NUTS"
        )

    def _brief(self) -> pd.DataFrame:
        table = self.table().set_index(TABLE_KEYS)
        marks = [status.name.lower() for status in _MEANINGS if table[status.name.lower()].any()]
        return table[["mean", "bias", "mse", "mse_se", "risk", "coverage", "used", *marks]]

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._brief().to_string(float_format="{:.4g}".format), *self.warnings])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in [self._heading(), *self.warnings])
        return lines + self._brief().to_html(float_format="{:.4g}".format, max_rows=60)


def _average(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the replications that are not NaN, and its standard error."""
    count = values.count("replication")
    count = count.where(count > 0)
    with np.errstate(all="ignore"):
        mean = values.sum("replication") / count
        variance = ((values - mean) ** 2).sum("replication") / (count - 1)
        return mean, ((variance / count) ** 0.5).where(np.isfinite(mean))
