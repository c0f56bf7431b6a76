"""`Answers` as plain text."""

from collections.abc import Sequence

from .answer_tables import AnswerLayout, AnswerTable
from .answers import Answers
from .cautions import notes_about, warnings_about
from .numbers import number, percent


def answers_text(answers: Answers) -> str:
    """What was asked, what should stop you using it, and then the other figures."""
    layout, failure = AnswerLayout(answers), answers.fit.failure
    mark = " (from a failed fit)" if failure else ""
    parts = [
        paragraph("Failed", [failure] if failure else []),
        *(table_text(each, mark) for each in layout.first),
        paragraph("Warnings", warnings_about(answers)),
        *(table_text(each, mark) for each in layout.further),
        paragraph("Notes", notes_about(answers)),
    ]
    return "\n\n".join(filter(None, parts))


def table_text(table: AnswerTable, mark: str = "") -> str:
    headings = table.headings
    rows = [(f"{row.name} ({row.meaning})" if row.meaning else row.name, row.cells) for row in table.rows]
    lines = aligned([["", *headings], *([name, *(cells.get(each, "") for each in headings)] for name, cells in rows)])
    return "\n  ".join([table.title + mark, *(lines if rows else []), *table.sentences])


def paragraph(title: str, sentences: Sequence[str]) -> str:
    return "\n  ".join([title, *sentences]) if sentences else ""


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *(cell.rjust(width) for cell, width in zip(cells, others, strict=True))]).rstrip()
        for name, *cells in rows
    ]


def classical_text(answers: Answers) -> str:
    """The parameters at the maximum of the likelihood, if that was asked for."""
    if (best := answers.enquiry.classical.best) is None:
        return ""
    prob = answers.questions.prob
    rows = [
        [label, *(number(x, 6) for x in (best.params[label], best.se[label], *ends))]
        for label, ends in zip(best.params, best.confint(prob).to_numpy(), strict=True)
    ]
    title = f"Maximum likelihood, with {percent(prob)} confidence intervals (log-likelihood {best.loglik:.4f})"
    return paragraph(title, aligned([["", "estimate", "standard error", "lower", "upper"], *rows]))
