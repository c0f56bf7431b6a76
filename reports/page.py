"""A fit as one self-contained HTML page."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from os import PathLike

import jinja2
import numpy as np
import xarray as xr

from ..data.errors import LifezooWarning, UsageError
from ..data.files import replacing
from ..data.lifedata import LifeData
from ..inference.results.fit import Fit
from ..inference.results.summary import summarise
from ..inference.sampling.convergence import R_HAT_LIMIT, WANTED_ESS
from ..losses.functions import AnyLoss
from ..losses.tables import check_probability
from .drawing import number, percent
from .lives import Life, lives
from .pictures import Picture, check_picture, curve_pictures, prior_pictures
from .populations import oldest_age, sampled, whole
from .predictive import checks

_LONGEST_VARIABLE = 24
_MANY_ROWS = 100_000


@dataclass
class _Section:
    """What the page says of one lifetime."""

    name: str
    family: str
    facts: list[tuple[str, str]]
    lives: dict[str, list[Life]] = field(default_factory=dict)
    no_lives: str = ""
    pictures: list[Picture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    losses: AnyLoss | Sequence[AnyLoss] | None = None,
    prob: float = 0.95,
    time_unit: str | None = None,
    command: str | None = None,
) -> None:
    """Write the page to `path`.

    Parameters
    ----------
    losses
        Those of the Bayes estimates: squared error by default.
    time_unit
        The unit that the data's times are in, such as "hours". It is a label, and converts nothing.
    command
        The shell command that made the fit, shown as the way to repeat it.
    """
    check_probability(prob)
    posterior = fit.idata["posterior"].to_dataset()
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    names = [str(name) for name, array in posterior.items() if array.size <= _LONGEST_VARIABLE * draws]
    # The tree's attributes say which posterior moments are infinite.
    listed = xr.DataTree.from_dict({"/": xr.Dataset(attrs=fit.idata.attrs), "posterior": posterior[names]})
    parameters, estimates, gaps = summarise(listed, losses, prob)
    sections = [_section(fit, name, prob, time_unit) for name in fit.lifetimes]
    statistics = fit.idata["sample_stats"]
    priors, prior_notes = prior_pictures(fit, names)

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": number}
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        title=title or "Lifetime analysis",
        fit=fit,
        warnings=list(dict.fromkeys([*(w for each in sections for w in each.warnings), *fit.warnings, *gaps])),
        sections=sections,
        doubts=any(life.doubts for each in sections for table in each.lives.values() for life in table),
        prob=percent(prob),
        unit=time_unit,
        parameters=list(parameters.itertuples()),
        estimates=list(estimates.itertuples()),
        unlisted=[name for name in posterior if name not in names],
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


def _section(fit: Fit, name: str, prob: float, unit: str | None) -> _Section:
    lifetime = fit.lifetimes[name]
    section = _Section(name, str(lifetime.family), _facts(lifetime.data, unit))
    try:
        parts = sampled(whole(fit, name))
        section.lives = {part.name: lives(part, prob) for part in parts if part.data is not None}
    except UsageError as error:
        section.no_lives = str(error)
    section.pictures = curve_pictures(fit, name, prob, unit)
    try:
        # The survival plot's caption has already passed on any warning about the data's own estimate.
        with warnings.catch_warnings(action="ignore", category=LifezooWarning):
            found = checks(fit, 50 if len(lifetime.data) < _MANY_ROWS else 20, None, name)
    except UsageError as error:
        section.pictures.append(Picture("Predictive check", f"Not drawn. {error}"))
        return section
    section.pictures.append(check_picture(found, unit))
    for check in found:
        if check.strays:
            which = ", ".join(filter(None, [name * (len(fit.lifetimes) > 1), check.name]))
            section.warnings.append(
                f"The model may not suit the data{f' ({which})' * bool(which)}: they stray farther than all "
                f"{len(check.replicates)} data sets simulated from the fit. Look at the predictive check, and "
                "compare other models, before you use these numbers."
            )
    return section


def _facts(data: LifeData, unit: str | None) -> list[tuple[str, str]]:
    inexact = data.failed & (data.lower < data.upper)
    counts = [
        ("Failed at a known age", data.failed & ~inexact, True),
        ("Found failed, at an unknown earlier age", inexact & (data.lower == 0), False),
        ("Failed between two inspections", inexact & (data.lower > 0), False),
        ("Still running when last seen (censored)", ~data.failed, True),
        ("Watched only from some age on (late entry)", data.entry > 0, False),
    ]
    facts = [("Units", f"{data.units:,}")]
    facts += [(k, f"{total:,}") for k, rows, always in counts if (total := data.count[rows].sum()) or always]
    if data.labels:
        totals: dict[str, int] = {}
        by_set = np.bincount(data.causes.codes, data.count * data.failed, len(data.causes.sets))
        for labels, total in sorted(zip(data.causes.sets, by_set, strict=True)):
            key = f"Failures labelled {' or '.join(labels)}" if labels else "Failures with no label"
            totals[key] = totals.get(key, 0) + int(total)
        facts += [(key, f"{total:,}") for key, total in totals.items() if total]
    return [*facts, ("Oldest age seen", f"{number(oldest_age(data), 6)} {unit or ''}".strip())]
