"""Models ranked on one data set, each with its own answers: models that tie may still disagree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..data.lifedata import LifeData
from ..inference.progress import doing
from ..inference.sampling.zoo_ranking import Ranked
from .answer_record import answers_record
from .answer_tables import AnswerLayout, AnswerTable, TableRow
from .answer_text import aligned, paragraph, table_text
from .answers import Answers, answer
from .measures import Measure
from .questions import Questions

_HOW_TO_READ = (
    "The score (elpd) says how well a model predicts each unit from the others. A model that is behind by under 4, or "
    "by under two standard errors, ties with the best. Where tied models disagree, the data cannot settle the answer: "
    "go by the most cautious, or by the flexible model."
)


@dataclass(frozen=True)
class Rankings:
    tables: dict[str, pd.DataFrame]
    answers: dict[str, Answers]
    warnings: list[str]

    @classmethod
    def of(cls, ranked: Ranked, questions: Questions, raised: Sequence[str]) -> "Rankings":
        with doing("working out the answers"):
            found = {name: answer(fit, replace(questions, flexible=False)) for name, fit in ranked.fits.items()}
        return cls(ranked.tables, found, [*raised, *ranked.left_out, *_warnings(ranked)])

    def record(self) -> dict[str, Any]:
        records = {name: answers_record(each) for name, each in self.answers.items()}
        rankings = {
            title: {
                name: row | {key: records[name][key] for key in ("lives", "survival", "hazard", "forecast")}
                for name, row in table.to_dict("index").items()
            }
            for title, table in self.tables.items()
        }
        return {"rankings": rankings, "warnings": self.warnings}

    def text(self, data: LifeData) -> str:
        parts = []
        for title, table in self.tables.items():
            figures = {name: self._figures(name) for name in table.index}
            b10 = {name: next(row for row in rows if row.name.startswith("B10")) for name, rows in figures.items()}
            rows = [
                [
                    f"{row.rank + 1}. {row.Index}",
                    f"{row.elpd:.1f}",
                    _behind(row),
                    *list(b10[row.Index].cells.values())[:2],
                ]
                for row in table.itertuples()
            ]
            header = ["", "Score", "Behind the best", "B10 life", list(b10[table.index[0]].cells)[1]]
            parts.append(paragraph(f"Models of the {title}, best first", aligned([header, *rows])))
            for place, first in enumerate(figures[table.index[0]]):
                if not first.name.startswith("B10"):
                    each_model = [TableRow(name, "", own[place].cells) for name, own in figures.items()]
                    parts.append(table_text(AnswerTable(f"{first.name.rstrip(' *†')}, by each model", each_model)))
        reading = paragraph("Data", [str(data), *(data.reading.lines() if data.reading else [])])
        return "\n\n".join(filter(None, [*parts, paragraph("Warnings", self.warnings), _HOW_TO_READ, reading]))

    def _figures(self, name: str) -> list[TableRow]:
        """B10 life, and what was asked."""
        found = self.answers[name]
        layout = AnswerLayout(found)

        def is_shown(measure: Measure) -> bool:
            return measure.is_asked or (measure.key == "b10" and measure.cause is None)

        tables = [*layout.lives(found.populations[:1], is_shown, ""), *layout.forecasts()]
        return [row for table in tables for row in table.rows]


def _behind(row: Any) -> str:
    if not row.rank:
        return ""
    return f"{-row.elpd_diff:.1f} ± {row.dse:.1f}{' (a tie)' if -row.elpd_diff < max(4, 2 * row.dse) else ''}"


def _warnings(ranked: Ranked) -> list[str]:
    """Each once, with the models that it concerns."""
    models: dict[str, list[str]] = {}
    for table in ranked.tables.values():
        for name, doubt in table["warning"].items():
            fit = ranked.fits[str(name)]
            misfits = {each.text for each in fit.findings if each.kind == "misfit"}
            texts = ["The model may not suit the data." if text in misfits else text for text in fit.warnings]
            if doubt and not fit.failure:
                texts.append("The score is rough, since a few units sway the fit.")
            for text in texts:
                models.setdefault(text, []).append(str(name))
    return [f"{', '.join(names)}: {text}" for text, names in models.items()]
