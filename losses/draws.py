"""A posterior known by its draws: Monte Carlo error, and whether the draws can support a loss."""

import numpy as np

from ..data.threads import quietly
from .functions import AnyLoss, Custom, Linex, Loss, SquaredError
from .marginals import Estimate, Points
from .mixing import effective_size, halves, pareto_k
from .moments import Moment, Tails

PARETO_K_LIMIT = 0.7
"""Above this, a mean converges too slowly to be estimated (Vehtari et al., 2024)."""

_FEWEST_EFFECTIVE_DRAWS = 10
_BATCHES, _BINS = 20, 512
_GAP_RATIO = 4.0
_MILD_LINEX = 1e-4


class Draws(Points):
    """Draws of shape (chain, draw)."""

    def __init__(self, chains: np.ndarray, tails: Tails | None = None, failure: str = "") -> None:
        super().__init__(np.asarray(chains, dtype=float).ravel(), tails=tails)
        self.shape, self.failure = chains.shape, failure

    def estimate(self, loss: AnyLoss) -> Estimate:
        if not self.failure:
            return self._estimate(loss)
        with np.errstate(all="ignore"), quietly():
            return self._estimate(loss)._replace(warning=self.failure.removesuffix("."))

    def _estimate(self, loss: AnyLoss) -> Estimate:
        x = self.values
        if not np.isfinite(x).all():
            kind = "missing" if np.isnan(x).any() else "infinite"
            share = np.mean(np.isnan(x) if kind == "missing" else np.isinf(x))
            with np.errstate(invalid="ignore"):
                mean = x.mean() if isinstance(loss, SquaredError) else np.nan
            return Estimate(mean, np.nan, np.nan, f"{share:.1%} of the draws are {kind}")
        if isinstance(loss, Custom):
            return self._custom_estimate(loss)
        if isinstance(loss, Linex) and abs(loss.r) * np.ptp(x) < _MILD_LINEX:
            return self._mild_linex_estimate(loss)
        if x.min() <= 0 and any(moment.needs_positive for moment in loss.moments):
            warning = f"{loss} needs positive values, and {np.mean(x <= 0):.1%} of the draws are not"
            return Estimate(np.nan, np.nan, np.nan, warning + "; use SquaredError or Linex")
        with np.errstate(all="ignore"):
            expectations = [self.expect(moment) for moment in loss.moments]
            estimate, risk = map(float, loss.solve(*expectations))
            slopes = _slopes(loss, expectations)
            terms = [self.integrand(moment)[0] for moment in loss.moments]
            # The delta method: each draw's first-order effect on the estimate.
            influence = sum(
                slope * (term / term.mean() if moment.is_logged else term)
                for moment, slope, term in zip(loss.moments, slopes, terms, strict=True)
                if slope
            )
        # What spoils the estimate is said before what spoils only the risk.
        checks = sorted(zip(loss.moments, slopes, terms, strict=True), key=lambda check: not check[1])
        doubts = (self._doubt(moment, term, "estimate" if slope else "risk") for moment, slope, term in checks)
        return Estimate(estimate, max(risk, 0.0), self._mcse(influence), next(filter(None, doubts), ""))

    def _mild_linex_estimate(self, loss: Linex) -> Estimate:
        """By its series, since exp(r x) rounds to 1 for a quantity as small as a failure rate."""
        mean, variance, mcse, warning = self._estimate(SquaredError())
        warning = self._nonexistence(loss.moments[0], "estimate") or warning
        return Estimate(*loss.solve_mild(mean, variance), mcse, warning)

    def _custom_estimate(self, loss: Custom) -> Estimate:
        estimate, risk = map(float, self.minimise(loss))
        if np.isnan(estimate):
            return Estimate(estimate, risk, np.nan, f"the mean of {loss} has no finite minimum")
        batches = np.array_split(self.values, min(_BATCHES, len(self.values)))
        scatter = np.std([Points(batch).minimise(loss)[0] for batch in batches], ddof=1)
        costs = np.broadcast_to(loss.fn(estimate, self.values), self.values.shape).astype(float)
        warning = _heavy_tail("the expected loss", costs, "estimate")
        return Estimate(estimate, risk, float(scatter / np.sqrt(len(batches))), warning)

    def _mcse(self, influence: np.ndarray | float) -> float:
        spread = np.ptp(influence)
        if spread == 0:
            return 0.0
        scaled = np.reshape((influence - np.mean(influence)) / spread, self.shape)
        if self.shape[-1] < 4:
            return np.nan
        return float(spread * scaled.std(ddof=1) / np.sqrt(effective_size(halves(scaled))))

    def _nonexistence(self, moment: Moment, what: str) -> str:
        if not self.tails.make_infinite(moment):
            return ""
        side = "near 0" if moment.kind == "power" and moment.order < 0 else "in the tail"
        return (
            f"the {what} does not exist: {moment} is infinite, since the prior leaves too much mass "
            f"{side}. The number describes these draws only; use the median, or change the loss or the prior"
        )

    def _doubt(self, moment: Moment, terms: np.ndarray, what: str) -> str:
        if warning := self._nonexistence(moment, what):
            return warning
        fewest, is_finite = min(_FEWEST_EFFECTIVE_DRAWS, terms.size / 10), self.tails.keep_finite(moment)
        if moment.is_logged and terms.sum() ** 2 < fewest * (terms @ terms):
            perhaps = "" if is_finite else ", which may be infinite"
            return f"the {what} is unreliable: a few draws decide {moment}{perhaps}; try a milder loss"
        return "" if is_finite else _heavy_tail(str(moment), terms, what)

    def gap(self, lower: float, upper: float) -> tuple[float, float] | None:
        """A stretch within the interval that has far fewer draws than there are on both sides of it."""
        x = np.sort(self.values[(self.values >= lower) & (self.values <= upper) & np.isfinite(self.values)])
        window = max(40, len(self.values) // 50)
        if len(x) < 4 * window or (widths := x[window:] - x[:-window]).min() == 0:
            return None
        densest = np.maximum(np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1])
        start = int(np.argmax(widths / densest))
        return (x[start], x[start + window]) if widths[start] > _GAP_RATIO * densest[start] else None

    def mode(self) -> float:
        values, counts = np.unique(self.values, return_counts=True)
        if len(values) < len(self.values) / 20 and np.all(values == np.round(values)):
            return float(values[np.argmax(counts)])
        lower, upper = self.interval(0.98)
        # Far outliers would leave the density estimate's grid too coarse.
        bulk = self.values[(self.values >= lower) & (self.values <= upper)]
        if not 0 < upper - lower < np.inf:
            return float(np.median(bulk)) if bulk.size else np.nan
        counts, edges = np.histogram((bulk - lower) / (upper - lower), _BINS, (0, 1))
        spread = min(bulk.std(), np.ptp(np.quantile(bulk, [0.25, 0.75])) / 1.34 or np.inf) / (upper - lower)
        # Silverman's bandwidth. The counts are mirrored at the ends, so that a mode on a bound is found there.
        width = max(0.9 * spread * len(bulk) ** -0.2 * _BINS, 0.5)
        kernel = np.exp(-((np.arange(-_BINS, _BINS + 1) / width) ** 2) / 2)
        peak = np.convolve(np.r_[counts[::-1], counts, counts[::-1]], kernel, "valid").argmax()
        return float(lower + (upper - lower) * edges[peak : peak + 2].mean())


def _slopes(loss: Loss, expectations: list[np.ndarray]) -> list[float]:
    """The estimate's derivative in each expectation, by a complex step."""
    step = 1e-30
    nudged = ([value + 1j * step * (i == j) for j, value in enumerate(expectations)] for i in range(len(expectations)))
    return [float(np.imag(loss.solve(*values)[0]) / step) for values in nudged]


def _heavy_tail(name: str, terms: np.ndarray, what: str) -> str:
    size = np.abs(terms - np.median(terms))
    largest = np.sort(size)[-int(3 * np.sqrt(size.size)) :]
    # Counts and values stuck at a bound have ties, and no tail to fit.
    if size.size < 100 or len(np.unique(largest)) < len(largest) / 4:
        return ""
    k = pareto_k(size)
    if not k > PARETO_K_LIMIT:
        return ""
    return (
        f"the {what} is unreliable: {name} may be infinite (Pareto k {k:.2f}); "
        "use the median, a milder loss or a prior with a lighter tail"
    )
