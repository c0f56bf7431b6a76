"""A fit on one page."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import DataError, printable
from ...data.threads import exclusively, quietly
from ...losses.draws import Draws
from ...losses.functions import AnyLoss, SquaredError, check_loss
from ...losses.marginals import Estimate
from ...losses.marks import DO_NOT_RELY
from ...losses.mixing import bulk_size_and_r_hat
from ...losses.tables import intervals, marginals
from ..findings import listed


@dataclass(frozen=True)
class Summary:
    """Print it, or show it in a notebook. `parameters` and `estimates` are DataFrames."""

    facts: dict[str, str]
    priors: dict[str, str]
    parameters: pd.DataFrame
    estimates: pd.DataFrame
    warnings: list[str]
    prob: float
    notes: Sequence[str] = ()
    has_losses: bool = True
    """Whether any were asked for. If not, the estimates only repeat the means, and are not shown."""

    def _sections(self) -> list[tuple[str, Sequence[str] | pd.DataFrame]]:
        doubts = self.estimates["warning"] if len(self.estimates) else pd.Series()
        # A failure is said once, and first.
        failed = list(
            {f"{text.removesuffix('.')}.": None for text in [*self.warnings, *doubts] if text.startswith(DO_NOT_RELY)}
        )
        doubted = [(loss, label, text) for (loss, label), text in doubts.items() if text and not failed]
        notes = list(self.notes)
        if doubted and not self.has_losses and "mean" in self.parameters:
            names = listed(label for _, label, _ in doubted)
            notes.append(f"The posterior's tail is too long for the mean and sd of {names}. Go by the median.")
        sections: list[tuple[str, Sequence[str] | pd.DataFrame]] = [
            ("Failed", failed),
            ("Fit", [f"{name}: {text}" for name, text in self.facts.items()]),
            ("Warnings", [text for text in self.warnings if text not in failed]),
            ("Priors", [f"{name}: {text}" for name, text in self.priors.items()]),
            (f"Posterior, with {self.prob:.0%} HPD intervals", self.parameters),
            ("Bayes estimates", self.estimates.drop(columns="warning") if self.has_losses else []),
            ("Doubtful estimates", [f"{k} under {loss}: {text}." for loss, k, text in doubted if self.has_losses]),
            ("Notes", notes),
        ]
        return [(title, body) for title, body in sections if len(body)]

    def after_the_answers(self, said: Sequence[str]) -> "Summary":
        """Without what those have `said`, and with medians alone unless losses were asked for."""
        parameters = self.parameters if self.has_losses else self.parameters.drop(columns=["mean", "sd", "mode"])
        estimates = self.estimates.replace({"warning": {text.removesuffix("."): "" for text in said}})
        warnings = [text for text in self.warnings if text not in said]
        return replace(self, parameters=parameters, estimates=estimates, warnings=warnings, notes=())

    @exclusively()
    def __repr__(self) -> str:
        parts = []
        for title, body in self._sections():
            lines = body.to_string(float_format=_short).splitlines() if isinstance(body, pd.DataFrame) else body
            parts.append("\n  ".join([title, *lines]))
        return printable("\n\n".join(parts))

    @exclusively()
    def _repr_html_(self) -> str:
        parts = []
        for title, body in self._sections():
            parts.append(f"<p><b>{escape(title)}</b></p>")
            if isinstance(body, pd.DataFrame):
                parts.append(body.to_html(float_format=_short))
            else:
                parts.append(f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in body)}</ul>")
        return "".join(parts)


def _short(number: float) -> str:
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e7 else f"{number:.4g}"


@exclusively()
def summarise(
    posterior: xr.DataTree | xr.Dataset, losses: AnyLoss | Sequence[AnyLoss] | None, prob: float
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The table of parameters, the table of estimates, and the warnings about intervals."""
    draws = posterior["posterior"] if isinstance(posterior, xr.DataTree) and "posterior" in posterior else posterior
    found = marginals(posterior) if draws.data_vars else {}
    bounds, gaps = intervals(found, prob)
    rows = []
    for marginal, (lower, upper) in zip(found.values(), bounds.to_numpy(), strict=True):
        assert isinstance(marginal, Draws)
        x, chains = marginal.values, marginal.values.reshape(marginal.shape)
        with np.errstate(all="ignore"), quietly(RuntimeWarning):
            size, r_hat = map(float, bulk_size_and_r_hat(chains))
            mixing = size, r_hat if len(chains) > 1 else np.nan
            rows.append((x.mean(), x.std(ddof=1), np.median(x), marginal.mode(), lower, upper, *mixing))
    columns = ["mean", "sd", "median", "mode", "hpd_lower", "hpd_upper", "ess_bulk", "r_hat"]
    chosen = [SquaredError()] if losses is None else losses if isinstance(losses, list | tuple) else [losses]
    cells = {(str(loss), label): each.estimate(check_loss(loss)) for loss in chosen for label, each in found.items()}
    index = pd.MultiIndex.from_tuples(list(cells), names=["loss", "variable"])
    return (
        pd.DataFrame(rows, list(found), columns),
        pd.DataFrame(list(cells.values()), index, list(Estimate._fields)),
        gaps,
    )


def summarise_tree(tree: xr.DataTree, path: str, losses: Sequence[AnyLoss] | None, prob: float) -> Summary:
    """The summary of the posterior in any ArviZ file."""
    if "posterior" not in tree.children and "draw" not in tree.dims:
        raise DataError(f"{path} has no posterior group. Give a file that fit.save or ArviZ wrote.")
    return Summary({"file": path}, {}, *summarise(tree, losses, prob), prob, has_losses=losses is not None)
