"""A fit as one self-contained HTML page: the answers, then what they rest on."""

from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from os import PathLike
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from ..data.files import replacing
from ..data.lifedata import LifeData, RowKind
from ..data.threads import exclusively
from ..inference.progress import showing_progress
from ..inference.results.fit import Fit
from ..inference.results.summary import summarise
from ..inference.sampling.convergence import R_HAT_LIMIT, WANTED_ESS
from ..losses.marks import WORKINGS_ATTRIBUTE
from .answer_tables import AnswerLayout
from .answers import Answers, answer_each
from .cautions import notes_about, notes_on_computation, warnings_about
from .glossary import data_in_brief, parameter_meaning
from .numbers import number, percent
from .pictures import lifetime_pictures, main_picture, prior_pictures
from .questions import Questions

_LONGEST_VARIABLE = 24


def write_report(
    fit: Fit, path: str | PathLike[str], *, title: str | None = None, command: str | None = None, **asked: Any
) -> None:
    """`command` is the shell command that made the fit, shown as the way to repeat it."""
    questions = Questions.of(**asked)
    with showing_progress():
        write_page(fit, answer_each(fit, questions), questions, path, title, command)


@exclusively()
def write_page(
    fit: Fit,
    found: Sequence[Answers],
    questions: Questions,
    path: str | PathLike[str],
    title: str | None,
    command: str | None,
) -> None:
    posterior = fit.idata["posterior"].to_dataset()
    results = [str(name) for name, array in posterior.items() if WORKINGS_ATTRIBUTE not in array.attrs]
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    names = [name for name in results if posterior[name].size <= _LONGEST_VARIABLE * draws]
    # The tree's attributes say which posterior moments are infinite.
    listed = xr.DataTree.from_dict({"/": xr.Dataset(attrs=fit.idata.attrs), "posterior": posterior[names]})
    parameters, estimates, _ = summarise(listed, list(questions.losses), questions.prob)
    statistics = fit.idata["sample_stats"]
    priors, prior_notes = prior_pictures(fit, names)
    page = _template("page.html").render(
        title=title or "Life data analysis",
        fit=fit,
        sections=_sections(found),
        warnings=[] if found else [text for text in fit.warnings if text != fit.failure],
        technical=notes_on_computation(found[0]) if found else fit.notes,
        prob=percent(questions.prob),
        hpd=questions.hpd,
        parameters=list(parameters.itertuples()),
        meanings={label: parameter_meaning(label, each.lifetime) for each in found[:1] for label in parameters.index},
        classical=found[0].enquiry.classical.best if found else None,
        confidence=questions.prob,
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


@exclusively()
def answers_html(answers: Answers, has_picture: bool) -> str:
    """For a notebook."""
    section = _answered(answers) | {"picture": main_picture(answers) if has_picture else None}
    return _template("answers.html").module.in_a_notebook(section, answers.fit.failure)  # type: ignore[attr-defined]


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number}
    return environment.get_template(name)


def _answered(answers: Answers) -> dict[str, Any]:
    return {"layout": AnswerLayout(answers), "warnings": warnings_about(answers), "notes": notes_about(answers)}


def _sections(found: Sequence[Answers]) -> list[dict[str, Any]]:
    """What the page says of each lifetime. What they share is said with the first."""
    sections, said = [], set[str]()
    for answers in found:
        section, data = _answered(answers), answers.lifetime.data
        section |= {kind: [text for text in section[kind] if text not in said] for kind in ("warnings", "notes")}
        said |= {*section["warnings"], *section["notes"]}
        picture, *pictures = lifetime_pictures(answers)
        section |= {"name": answers.lifetime.name, "family": str(answers.lifetime), "no_lives": answers.no_lives}
        section |= {"brief": data_in_brief(data), "facts": _facts(data, answers.enquiry.unit)}
        section |= {"reading": data.reading.lines() if data.reading else [], "picture": picture, "pictures": pictures}
        sections.append(section)
    return sections


def _facts(data: LifeData, unit: str) -> list[tuple[str, str]]:
    oldest = "Oldest age seen", f"{number(data.oldest_age, 6)} {unit}".strip()
    if data.repaired:
        totals = {"Systems": data.units, "Still in service": data.total("in service"), "Repairs": data.failures}
        return [*((name, f"{total:,}") for name, total in totals.items()), oldest]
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
        totals = {}
        by_set = np.bincount(data.causes.codes, data.count * data.failed, len(data.causes.sets))
        for labels, total in sorted(zip(data.causes.sets, by_set, strict=True)):
            key = f"Failures labelled {' or '.join(labels)}" if labels else "Failures with no label"
            totals[key] = totals.get(key, 0) + int(total)
        facts += [(key, f"{total:,}") for key, total in totals.items() if total]
    return [*facts, oldest]
