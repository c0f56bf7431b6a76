"""A fit as one self-contained HTML page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from os import PathLike

import jinja2
import numpy as np
import xarray as xr

from ..data.errors import UsageError, collecting_warnings
from ..data.files import replacing
from ..data.lifedata import LifeData, RowKind
from ..data.threads import exclusively
from ..inference.results.conditions import GivenConditions
from ..inference.results.fit import Fit
from ..inference.results.summary import summarise
from ..inference.sampling.convergence import R_HAT_LIMIT, WANTED_ESS
from ..losses.functions import AnyLoss
from ..losses.marks import WORKINGS_ATTRIBUTE
from ..losses.tables import check_probability
from .conditions import in_use, tested_or_typical
from .drawing import number, percent
from .lives import LifeEstimate, lives
from .pictures import (
    Picture,
    check_picture,
    curve_pictures,
    prior_pictures,
    regression_pictures,
    residual_pictures,
    returns_picture,
)
from .populations import Population, sampled
from .predictive import checks

_LONGEST_VARIABLE = 24
_MANY_ROWS = 100_000


@dataclass(frozen=True)
class _Lives:
    caption: str
    outside: list[str]
    rows: list[LifeEstimate]


@dataclass
class _Section:
    """What the page says of one lifetime."""

    name: str
    family: str
    facts: list[tuple[str, str]]
    reading: list[str]
    lives: list[_Lives] = field(default_factory=list)
    no_lives: str = ""
    pictures: list[Picture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@exclusively()
def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    losses: AnyLoss | Sequence[AnyLoss] | None = None,
    prob: float = 0.95,
    time_unit: str | None = None,
    at: GivenConditions = None,
    command: str | None = None,
) -> None:
    """Write the page to `path`.

    Parameters
    ----------
    losses
        Those of the Bayes estimates: squared error by default.
    time_unit
        The unit that the data's times are in, such as "hours". It is a label, and converts nothing.
    at
        For a regression, the conditions of use, as `fit.at` takes them.
    command
        The shell command that made the fit, shown as the way to repeat it.
    """
    check_probability(prob)
    if at is not None and not fit.lifetimes:
        raise UsageError("The model has no lifetime, so at= does not apply. Leave it out.")
    posterior = fit.idata["posterior"].to_dataset()
    results = [str(name) for name, array in posterior.items() if WORKINGS_ATTRIBUTE not in array.attrs]
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    names = [name for name in results if posterior[name].size <= _LONGEST_VARIABLE * draws]
    # The tree's attributes say which posterior moments are infinite.
    listed = xr.DataTree.from_dict({"/": xr.Dataset(attrs=fit.idata.attrs), "posterior": posterior[names]})
    parameters, estimates, gaps = summarise(listed, losses, prob)
    sections = [_section(fit, name, at, prob, time_unit) for name in fit.lifetimes]
    cautions = [*(text for each in sections for text in each.warnings), *fit.warnings, *gaps]
    statistics = fit.idata["sample_stats"]
    priors, prior_notes = prior_pictures(fit, names)

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number}
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        title=title or "Lifetime analysis",
        fit=fit,
        warnings=[text for text in dict.fromkeys(cautions) if text != fit.failure],
        sections=sections,
        doubts=any(table.outside or life.doubts for each in sections for table in each.lives for life in table.rows),
        prob=percent(prob),
        unit=time_unit,
        parameters=list(parameters.itertuples()),
        estimates=list(estimates.itertuples()),
        unlisted=[name for name in results if name not in names],
        modes=list(fit.modes.itertuples()),
        priors=priors,
        prior_notes=prior_notes,
        sizes=posterior.sizes,
        divergences=int(statistics["diverging"].sum()) if "diverging" in statistics else None,
        wanted_ess=WANTED_ESS,
        r_hat_limit=R_HAT_LIMIT,
        command=command,
        call=", ".join(f"{name}={value!r}" for name, value in {"seed": fit.seed, **fit.settings}.items()),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _section(fit: Fit, name: str, at: GivenConditions, prob: float, unit: str | None) -> _Section:
    lifetime = fit.lifetimes[name]
    data = lifetime.data
    section = _Section(name, str(lifetime.family), _facts(data, unit), data.reading.lines() if data.reading else [])
    # A mistake in `at` is the caller's to mend, and not a part of the page that does not apply.
    use = [] if at is None else in_use(fit, name, at)
    try:
        known = tested_or_typical(fit, name)
    except UsageError as error:
        known, section.no_lives = [], str(error)
    if known and known[0].is_typical:
        known = [] if use else known
        at = at if use else known[0].at
    asked = {each.name for each in use}
    for is_use, conditions in [(True, use), (False, [each for each in known if each.name not in asked])]:
        for population in sampled(conditions):
            section.lives.append(_lives_table(population, is_use, data, prob))
    if data.warranty is not None and len(fit.lifetimes) == 1:
        section.pictures.append(returns_picture(fit, data.warranty, prob))
    if lifetime.regression is not None:
        section.pictures += regression_pictures(fit, lifetime.regression, at if use else None, prob, unit)
    section.pictures += curve_pictures(fit, name, at, prob, unit)
    if lifetime.regression is not None or data.has("truncated"):
        section.pictures += residual_pictures(fit, name, prob)
    _add_check(section, fit, unit)
    return section


def _lives_table(population: Population, is_use: bool, data: LifeData, prob: float) -> _Lives:
    caption = population.name
    if is_use:
        caption = f"In use: {caption}"
    elif population.is_typical:
        caption = f"Under typical conditions: {caption}"
    return _Lives(caption, [*population.outside, *population.new_groups], list(lives(population, data, prob).values()))


def _add_check(section: _Section, fit: Fit, unit: str | None) -> None:
    replicates = 50 if len(fit.lifetimes[section.name].data) < _MANY_ROWS else 20
    try:
        # The survival plot's caption has already passed on any warning about the data's own estimate.
        with collecting_warnings():
            found = checks(fit, replicates, None, section.name)
    except UsageError as error:
        section.pictures.append(Picture("Predictive check", f"Not drawn. {error}"))
        return
    section.pictures.append(check_picture(found, fit.failure, unit))
    for check in found:
        if check.strays and not fit.failure:
            which = ", ".join(filter(None, [section.name if len(fit.lifetimes) > 1 else "", check.name]))
            subject = f"the data ({which})" if which else "the data"
            section.warnings.append(
                f"The model may not suit {subject}: they stray farther than all {len(check.replicates)} data sets "
                "simulated from the fit. Look at the predictive check, and compare other models, before you use "
                "these numbers."
            )


def _facts(data: LifeData, unit: str | None) -> list[tuple[str, str]]:
    kinds: dict[RowKind, str] = {
        "exact": "Failed at a known age",
        "left": "Found failed, at an unknown earlier age",
        "interval": "Failed between two inspections",
        "in service": "Still running when last seen (censored)",
        "removed": "Taken out of service without failing (censored)",
        "late": "Watched only from some age on (late entry)",
        "truncated": "Recorded only because it failed by some age (right truncated)",
    }
    counts = {kind: data.total(kind) for kind in kinds} | {
        "late": data.count[data.rows("late") & data.rows("first")].sum()
    }
    facts = [("Units", f"{data.units:,}")]
    facts += [(words, f"{counts[k]:,}") for k, words in kinds.items() if counts[k] or k in ("exact", "in service")]
    if data.labels:
        totals: dict[str, int] = {}
        by_set = np.bincount(data.causes.codes, data.count * data.failed, len(data.causes.sets))
        for labels, total in sorted(zip(data.causes.sets, by_set, strict=True)):
            key = f"Failures labelled {' or '.join(labels)}" if labels else "Failures with no label"
            totals[key] = totals.get(key, 0) + int(total)
        facts += [(key, f"{total:,}") for key, total in totals.items() if total]
    return [*facts, ("Oldest age seen", f"{number(data.oldest_age, 6)} {unit or ''}".strip())]
