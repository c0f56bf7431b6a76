"""A fit and its answers in a terminal or a notebook. Showing a fit never fits another model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..data.errors import UsageError, printable
from ..inference.progress import showing_progress
from ..inference.results.fit import Fit
from ..inference.results.summary import Summary
from .answer_record import answers_record
from .answer_text import answers_text
from .answers import Answers, answer, answer_each
from .questions import Questions


@dataclass(frozen=True)
class ShownAnswers:
    """What `fit.answers` returns."""

    _answers: Answers

    @property
    def record(self) -> dict[str, Any]:
        return answers_record(self._answers)

    def __repr__(self) -> str:
        return printable(answers_text(self._answers))

    def _repr_html_(self) -> str:
        return _html([self._answers], has_picture=True)


def answers_of(fit: Fit, **questions: Any) -> ShownAnswers:
    with showing_progress():
        return ShownAnswers(answer(fit, Questions.of(**questions)))


def full_text(found: Sequence[Answers], summary: Summary) -> str:
    """The answers, and then the data, the model and the parameters."""
    return printable("\n\n".join(filter(None, [*map(answers_text, found), repr(_remainder(found, summary))])))


def fit_text(fit: Fit) -> str:
    return full_text(_usual(fit), fit.summary())


def fit_html(fit: Fit) -> str:
    found = _usual(fit)
    return _html(found, has_picture=False) + _remainder(found, fit.summary())._repr_html_()


def _usual(fit: Fit) -> list[Answers]:
    """None for a loaded fit whose family is the user's own, and was not given."""
    try:
        return answer_each(fit, Questions(flexible=False)) if len(fit.lifetimes) == 1 else []
    except UsageError:
        return []


def _remainder(found: Sequence[Answers], summary: Summary) -> Summary:
    return summary.after_the_answers(found[0].fit.warnings) if found else summary


def _html(found: Sequence[Answers], has_picture: bool) -> str:
    # The page needs matplotlib, which takes a while to import.
    from .page import answers_html

    return "".join(answers_html(each, has_picture) for each in found)
