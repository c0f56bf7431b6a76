"""What a reader must know beside the answers. Each thing is said once, and only of figures that are shown."""

from collections.abc import Sequence

from .answers import Answers
from .fleets import Forecast
from .lives import Answer, PopulationAnswers
from .numbers import number, with_unit

BEYOND, BY_THE_PRIOR = "*", "†"
"""The marks on figures that are extrapolated, and that the default prior decides."""
ONLY_A_BOUND = "With no failures, the data give only a bound, and even that leans on the priors."
PRIOR_DECIDES = "The default prior, more than the data, decides {}. Give a prior that says what you know."

_OF_THE_COMPUTATION = ("search", "route", "omission", "convergence")


def warnings_about(answers: Answers) -> list[str]:
    """What should stop a reader from using the figures as they stand, but for the failure of the fit."""
    fit, groups = answers.fit, [*answers.populations, *answers.with_all_causes, *answers.tested]
    found = [text for text in fit.warnings if text != fit.failure]
    if fit.failure:
        return found
    said = next((each.text for each in fit.findings if each.kind == "prior decides" and each.text in found), None)
    if any(each.rests_on_default_prior for each in _all_of(groups)):
        if said:
            found[found.index(said)] += f" It decides the figures marked {BY_THE_PRIOR} too."
        else:
            found.append(PRIOR_DECIDES.format(f"the figures marked {BY_THE_PRIOR}"))
    for group in groups:
        found += [*group.population.outside, *group.population.new_groups]
        found += [] if isinstance(group.plan, str | None) else [group.plan.warning]
    return list(dict.fromkeys(filter(None, found + answers.enquiry.classical.warnings)))


def notes_about(answers: Answers) -> list[str]:
    """What helps to read the figures."""
    if answers.fit.failure:
        return []
    technical = notes_on_computation(answers)
    found = [beyond_the_data(answers), _never_failing(_all_of(answers.populations)), *_doubtful_losses(answers)]
    if any(each.kind == "typical" for each in answers.populations):
        found.append("These conditions are typical of the data. Choose others with --at (at=).")
    return [text for text in [*found, *answers.fit.notes] if text and text not in technical]


def notes_on_computation(answers: Answers) -> list[str]:
    technical = {each.text for each in answers.fit.findings if each.kind in _OF_THE_COMPUTATION}
    return [text for text in answers.fit.notes if text in technical]


def beyond_the_data(answers: Answers) -> str:
    """The one sentence on extrapolation and the second opinion."""
    figures: list[Answer | Forecast] = [
        *_all_of([*answers.populations, *answers.with_all_causes, *answers.tested]),
        *answers.forecasts,
    ]
    is_beyond = any(each.is_extrapolated for each in figures) or any(
        g.replaces_beyond_data for g in answers.populations
    )
    has_opinion = any(each.flexible for each in figures)
    if has_opinion and answers.enquiry.is_doubted:
        marked = f", most of all for figures marked {BEYOND}, which reach beyond the data" if is_beyond else ""
        return f"As this model is in doubt, go by the flexible model, which lets the failure rate bend{marked}."
    if not is_beyond or answers.is_flexible:
        return ""
    data, ages = answers.lifetime.data, ""
    if len(answers.populations) == 1 and not answers.tested:
        first = float(data.entry[data.rows("any")].min())
        last = with_unit(number(data.oldest_age, 4), answers.enquiry.unit)
        ages = f" ({number(first, 4)} to {last})" if first else f" (up to {last})"
    text = f"Figures marked {BEYOND} reach beyond the ages that the data cover{ages}, and hold only if the model does"
    return (
        f"{text}; the flexible model's interval allows for a failure rate that bends there."
        if has_opinion
        else f"{text}."
    )


def warnings_of(answer: Answer) -> list[str]:
    """For JSON, where each answer may be read by itself."""
    return [
        *[ONLY_A_BOUND] * answer.is_only_a_bound,
        *[PRIOR_DECIDES.format("this figure")] * answer.rests_on_default_prior,
        *filter(None, [_never_failing([answer])]),
    ]


def _all_of(groups: Sequence[PopulationAnswers]) -> list[Answer]:
    return [answer for group in groups for answer in group.answers]


def _never_failing(answers: Sequence[Answer]) -> str:
    endless = (each for each in answers if float("inf") in (each.spread.interval[1], each.spread.bound))
    if not (names := list(dict.fromkeys(each.measure.name for each in endless if not each.measure.is_risk))):
        return ""
    return f"No upper limit can be set on {' or '.join(names)}: some units may never fail, or last too long to average."


def _doubtful_losses(answers: Answers) -> list[str]:
    """One for each loss, since its reasons differ little from figure to figure."""
    doubts: dict[str, dict[str, str]] = {}
    for answer in _all_of(answers.populations):
        for loss, found in ((loss, found) for loss, found in answer.by_loss.items() if found.warning):
            doubts.setdefault(loss, {})[answer.measure.name] = found.warning
    return [f"Under {loss}, for {', '.join(own)}, {next(iter(own.values()))}." for loss, own in doubts.items()]
