"""One fit's curves on axes that other fits may share: their colours, names and bands, and limits that hold all."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.patches import Patch

from ..data.errors import UsageError
from ..data.lifedata import LifeData
from ..inference.methods.mle_result import MLE
from ..inference.results.conditions import GivenConditions
from ..inference.results.curves import KnownCurves
from ..inference.results.decisions import Decisions
from ..inference.results.fit import Fit
from ..inference.results.values import Values
from ..losses.tables import check_probability
from ..models.families import Family
from .ages import age_at
from .conditions import by_condition, in_use
from .drawing import (
    DASHES,
    GREY,
    INK,
    MOST_BANDS,
    RED,
    axes,
    band,
    band_alpha,
    colour,
    finish,
    interval_words,
    median_and_ends,
    remark,
    unused_colours,
)
from .paper import Paper
from .populations import EQUIVALENT_AGES, Population, chosen_lifetime, own_data, sampled, split

_MOST_UNORDERED = 5
_IN_USE_DASHES = (0, (5, 1.5))


class Drawn(Artist):
    """What earlier fits have put on some axes. As an artist, it goes when they are cleared."""

    def __init__(self) -> None:
        super().__init__()
        self.set(visible=False, in_layout=False)
        self.colours: list[list[str]] = []
        """Of each fit's curves."""
        self.estimates: list[tuple[LifeData, str]] = []
        """The data that are shown, and the colour of their fit."""
        self.ages: list[float] = []
        self.heights: list[float] = []
        self.watched: list[float] = []
        self.shading: list[Patch] = []
        self.bands = ""
        self.paper: Paper | None = None


@dataclass(frozen=True)
class Curve:
    population: Population
    condition: Population
    """The whole of which it may be one cause."""
    is_in_use: bool


class Sheet:
    """Nothing is drawn until `open`, so that a mistake in the arguments leaves no empty figure behind."""

    def __init__(
        self,
        fit: KnownCurves,
        *,
        lifetime: str | None,
        at: GivenConditions,
        by_cause: bool | None,
        prob: float,
        hpd: bool,
        label: str | None,
        color: Any,
        curves_only: bool,
        ax: Axes | None,
    ) -> None:
        check_probability(prob)
        if color is not None and not is_color_like(color):
            raise UsageError(f'color must be one that matplotlib knows, such as "tab:red", not {color!r}.')
        self._prob, self._hpd, self._color, self._given_ax = prob, hpd, color, ax
        self.conditions, data = by_condition(fit, lifetime, at), own_data(fit, lifetime)
        self._accumulates = isinstance(fit, Fit) and chosen_lifetime(fit, lifetime).accumulates
        self.is_prior = data is not None and not data.units
        self.data = None if self.is_prior else data
        names = set() if at is None else {each.name for each in in_use(fit, lifetime, at)}  # type: ignore[arg-type]
        self.in_use = [each for each in self.conditions if each.name in names]
        # Causes within conditions are too many lines to draw unasked.
        is_whole = by_cause is None and len(self.conditions) > 1
        self.curves = [
            Curve(population, each, each.name in names)
            for each in self.conditions
            for population in (sampled([each]) if is_whole else split(each, by_cause))
        ]
        self.drawn = next((each for each in (ax.artists if ax else ()) if isinstance(each, Drawn)), Drawn())
        self.earlier = len(self.drawn.colours)
        self.label = label or (f"fit {self.earlier + 1}" if self.earlier else "")
        is_drawn = data is not None and any(data.has_rows_of(other) for other, _ in self.drawn.estimates)
        self.shows_data = self.data is not None and not curves_only and not is_drawn

    def open(self, shades: list[str] | None = None) -> Axes:
        self.ax = axes(self._given_ax)
        if not self.earlier:
            self.ax.add_artist(self.drawn)
        self.shades = shades or self._shades()
        self.drawn.colours.append(self.shades)
        return self.ax

    def next_colours(self, count: int, skipped: int = 0) -> list[str]:
        if self._color is not None:
            return [to_hex(self._color)] * count
        return unused_colours([shade for each in self.drawn.colours for shade in each], skipped + count)[skipped:]

    def _shades(self) -> list[str]:
        shades = self.next_colours(len(self.curves))
        if self._color is not None:
            return shades
        for is_in_use, palette in [(False, "viridis"), (True, "autumn")]:
            own = [index for index, curve in enumerate(self.curves) if curve.is_in_use == is_in_use]
            if len(own) > _MOST_UNORDERED and all(self.curves[index].population.cause is None for index in own):
                # The harsher the stress, the darker the line.
                order = np.argsort([age_at(self.curves[index].population, 0.1) for index in own], kind="stable")
                for place, rank in zip(np.linspace(0, 0.85, len(own)), order, strict=True):
                    shades[own[rank]] = to_hex(colormaps[palette](place))
            elif is_in_use and own and len(own) < len(self.curves) and not self.earlier:
                shades[own[0]] = RED
        return shades

    def summary(self, draws: xr.DataArray) -> tuple[np.ndarray, ...]:
        return median_and_ends(draws, self._prob, self._hpd)

    def has_band(self, curve: Curve) -> bool:
        """More than a few bands are mud, so then only the conditions in use keep theirs."""
        if self.earlier and self.in_use and not curve.is_in_use:
            return False
        peers = [each for each in self.curves if each.is_in_use == curve.is_in_use]
        is_whole = curve.population.cause is None and sum(each.population.cause is None for each in peers) == 1
        return len(peers) <= MOST_BANDS or is_whole

    def name(self, own: str, is_plain: bool = False) -> str:
        """For the legend. An overlaid fit says so if its bands are not those of the legend's title."""
        name = own if not self.label else self.label if is_plain else f"{self.label}: {own}"
        bands = interval_words(self._prob, self._hpd, "band")
        return name if self.drawn.bands in ("", bands) else f"{name}; {bands}"

    def draw(self, index: int, ages: np.ndarray, summary: tuple[np.ndarray, ...], **line: Any) -> None:
        curve = self.curves[index]
        is_plain = not curve.population.name and not curve.population.outside
        own = "prior" if self.is_prior and is_plain else curve.population.label
        if len(self.curves) > 1:
            # Where colours cannot tell the curves apart, dashes do.
            dashes = DASHES[(self.earlier if self._color is None else index) % len(DASHES)]
            line["linestyle"] = _IN_USE_DASHES if curve.is_in_use and dashes == "-" else dashes
        alpha = 0.0 if not self.has_band(curve) else 0.15 if curve.is_in_use else band_alpha(len(self.curves))
        # One cause often accounts for nearly all the failures, and its line would hide that of the whole.
        has_parts = (
            curve.population.cause is None and sum(each.condition is curve.condition for each in self.curves) > 1
        )
        line["linewidth"] = 3.0 if has_parts else 1.8 if alpha else 1.3
        if self.earlier:
            # Two filled bands would blend into a third colour.
            alpha, line["is_outlined"] = alpha / 4, True
        band(self.ax, ages, summary, self.name(own, is_plain), self.shades[index], alpha, **line)

    def data_colour(self, index: int) -> str:
        """Black, unless it has to be told from other data."""
        wholes = [curve for curve in self.curves if curve.population.cause is None]
        is_alone = self.curves[index].population.cause is None and len(wholes) == 1 and not self.drawn.estimates
        return INK if is_alone else self.shades[index]

    def references(
        self, quantity: str, ages: np.ndarray, mle: KnownCurves | None, truth: Family | None
    ) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
        """The MLE's and the truth's curve for each population that they know, and how to draw it."""
        if (
            not isinstance(mle, KnownCurves | None)
            or isinstance(mle, Decisions)
            or not isinstance(truth, Family | None)
        ):
            raise UsageError("mle must come from lz.mle(model), and truth be a family such as lz.Weibull(2, 100).")
        known = None if truth is None else KnownCurves(Values.of(truth))
        for name, curves, dashes in [("maximum likelihood", mle, "--"), ("truth", known, "-.")]:
            label = {"label": f"{self.label}: {name}" if self.label else name}
            for index, population in enumerate(each.population for each in self.curves):
                if curves is None or (population.cause is not None and population.cause not in curves.form.labels):
                    continue
                curve = getattr(_under_same_conditions(curves, population), quantity)(ages, population.cause)
                curve = curve.isel(population.cell, missing_dims="ignore")
                if curve.ndim > 1:
                    raise UsageError(f"The {name} has more than one curve. Give it one number for each parameter.")
                is_alone = len(self.curves) == 1 and not self.label
                shade = colour(1 if curves is mle else 2) if is_alone else self.shades[index]
                self.drawn.colours[-1] = [*self.drawn.colours[-1], shade]
                yield curve.values, {"color": shade, "linestyle": dashes, "linewidth": 1.3, **label}
                label = {}

    def heights(self, *own: float) -> tuple[float, float]:
        """The least and greatest of these, and of those that earlier fits needed."""
        self.drawn.heights += own
        return min(self.drawn.heights), max(self.drawn.heights)

    def finish(self, ages: np.ndarray, ylabel: str) -> Axes:
        ax, drawn = self.ax, self.drawn
        if self.data is not None:
            drawn.watched += [self.data.entry[self.data.rows("any")].min(), self.data.oldest_age]
            if self.shows_data:
                self._note_estimates(self.data)
        drawn.ages += [ages[0], ages[-1]]
        first, last = min(drawn.ages), max(drawn.ages)
        self._shade_beyond_data(first, last)
        ax.set_xlim(first, last * (last / first) ** 0.01 if ax.get_xscale() == "log" else last + 0.01 * (last - first))
        drawn.bands = drawn.bands or interval_words(self._prob, self._hpd, "band")
        title = f"{'Prior median' if self.is_prior and not self.earlier else 'Median'} and {drawn.bands}"
        if not ax.collections:
            title = "Medians (too many curves for bands)"
        values = self.conditions[0].values
        return finish(
            ax, "Age at the first failure" if values.life.is_repairable else "Age", ylabel, title, values.failure
        )

    def _note_estimates(self, data: LifeData) -> None:
        if data.has("truncated"):
            remark(self.ax, "no estimate from the data alone: they are right truncated")
        if self._accumulates and any(each.data for each in self.conditions):
            remark(self.ax, EQUIVALENT_AGES)
        if len(self.drawn.estimates) == 1:
            # With a second set of data, black no longer says whose the first are.
            for line in self.ax.lines:
                if line.get_color() == INK:
                    line.set_color(self.drawn.estimates[0][1])
        self.drawn.estimates.append((data, self.shades[0]))

    def _shade_beyond_data(self, first: float, last: float) -> None:
        while self.drawn.shading:
            self.drawn.shading.pop().remove()
        if watched := self.drawn.watched:
            for start, end in [(first, min(*watched, last)), (max(*watched, first), last)]:
                if start < end:
                    style: dict[str, Any] = {"color": GREY, "alpha": 0.13, "linewidth": 0, "zorder": 0}
                    self.drawn.shading.append(self.ax.axvspan(start, end, label="no data at these ages", **style))


def _under_same_conditions(curves: KnownCurves, population: Population) -> KnownCurves:
    if not isinstance(curves, MLE) or population.at is None or not curves.values.differs:
        return curves
    # The population's label says already if its conditions are outside those tested.
    return curves.at_quietly(population.at, {})[0]
