"""The `lifezoo` command. Heavy imports wait until a command needs them."""

import shlex
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import lifezoo as lz
from lifezoo.data.errors import collecting_warnings, printable
from lifezoo.inference.progress import doing, showing_progress
from lifezoo.reports.terminal import as_json, data_record, rankings_text, summary_record

from .catalogue import catalogue
from .questions import takes_questions
from .reader_options import reads_a_file

if TYPE_CHECKING:
    from lifezoo.inference.results.summary import Summary
    from lifezoo.losses.functions import AnyLoss
    from lifezoo.reports.answers import Answers

app = typer.Typer(
    help="Bayesian lifetime models for censored failure data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[str, Argument(help="A CSV, TSV or xlsx file, or - for standard input.")]
Losses = Annotated[
    list[str] | None, Option("--loss", help="squared, klf, melf, gq:ALPHA, entropy:P or linex:R. Repeatable.")
]
Seed = Annotated[int | None, Option(min=0, help="Makes the result repeatable.")]
Prob = Annotated[float, Option(help="The mass of the HPD intervals.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


@app.command()
@reads_a_file
@takes_questions
def fit(
    file: File,
    reader: dict[str, Any],
    asked: dict[str, Any],
    model: Annotated[str, Option(help="A model that `lifezoo models` lists.")] = "weibull",
    formula: Annotated[
        list[str] | None, Option(help='Such as "scale ~ arrhenius(celsius) + (1 | lot)". Repeatable.')
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(
            help='Such as shape=1..5 (95%), "b10=LogNormal(8, 0.5)", shape=2 to fix, or "log(volts)=-2". Repeatable.'
        ),
    ] = None,
    option: Annotated[list[str] | None, Option(help="A model's option, such as design=separate. Repeatable.")] = None,
    loss: Losses = None,
    seed: Seed = None,
    prob: Prob = 0.95,
    json: Json = False,
    save: Annotated[str | None, Option(help="Save the fit to this netCDF file.")] = None,
    report: Annotated[str | None, Option(help="Write an HTML report to this file.")] = None,
) -> None:
    """Fit a model, and print its estimates and how long units last."""
    with collecting_warnings() as raised, showing_progress(not json):
        with doing("reading the file"):
            data = lz.read(file, **reader)
        with doing("loading PyMC"):
            from lifezoo.cli.notation import build_model
            from lifezoo.data.files import check_outputs
            from lifezoo.losses.tables import check_probability
            from lifezoo.reports.answers import Questions, answer, check_questions

        losses, questions = _losses(loss), Questions(**asked)
        check_probability(prob)
        check_outputs(file, save, report)
        check_questions(questions, data, bool(formula))
        built = build_model(model, data, prior or [], option or [], formula or [], questions.at)
        result = lz.fit(built, seed=seed, log_likelihood=bool(save), progressbar=not json)
        # The reader's and the model's warnings are kept with the fit, after the statement of a failure.
        result.warnings = list(dict.fromkeys(filter(None, [result.failure, *raised, *result.warnings])))
        if save:
            result.save(save)
        if report:
            repeatable = ["lifezoo", *sys.argv[1:], *(["--seed", str(result.seed)] if seed is None else [])]
            with doing("writing the report"):
                result.report(report, losses=losses, prob=prob, at=questions.at, command=shlex.join(repeatable))
        with doing("working out the lives"):
            summary, answers = result.summary(losses, prob), answer(result, questions, prob)
    _print(data_record(data) | {"model": model, "seed": result.seed}, summary, answers, json)
    if report and not json:
        print(printable(f"\nThe report is in {report}."))


@app.command()
@takes_questions
def estimate(
    file: Annotated[str, Argument(help="A saved fit, or any ArviZ netCDF file.")],
    asked: dict[str, Any],
    loss: Losses = None,
    prob: Prob = 0.95,
    json: Json = False,
) -> None:
    """Print estimates from saved draws and, for a saved fit, how long units last."""
    from lifezoo.inference.results.loading import load_any
    from lifezoo.inference.results.summary import summarise_tree
    from lifezoo.reports.answers import Questions, answer, check_questions

    about, answers, questions = {}, None, Questions(**asked)
    with collecting_warnings():
        losses, found = _losses(loss), load_any(file)
        summary = (
            found.summary(losses, prob) if isinstance(found, lz.Fit) else summarise_tree(found, file, losses, prob)
        )
        if isinstance(found, lz.Fit) and len(found.lifetimes) == 1:
            check_questions(questions, found.data, any(each.regression for each in found.lifetimes.values()))
            about, answers = data_record(found.data), answer(found, questions, prob)
        elif any(asked.values()):
            raise lz.UsageError("--at, --survival, --forecast and test plans need a saved fit with one lifetime.")
    _print(about, summary, answers, json)


def _losses(texts: list[str] | None) -> "list[AnyLoss]":
    from lifezoo.losses.functions import parse_loss

    return [parse_loss(text) for text in texts or ["squared"]]


def _print(about: dict[str, Any], summary: "Summary", answers: "Answers | None", json: bool) -> None:
    from lifezoo.reports.answer_output import answers_record, answers_text

    if json:
        print(as_json(about | summary_record(summary) | (answers_record(answers) if answers else {})))
    else:
        print(printable("\n\n".join([str(summary), *(answers_text(answers) if answers else [])])))


@app.command()
@reads_a_file
def compare(
    file: File,
    reader: dict[str, Any],
    model: Annotated[list[str] | None, Option(help="Rank only these models. Repeatable.")] = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Rank the zoo's suitable models by leave-one-out cross-validation."""
    with collecting_warnings() as raised, showing_progress(not json):
        with doing("reading the file"):
            data = lz.read(file, **reader)
        with doing("loading PyMC"):
            from lifezoo.cli.notation import zoo_name
            from lifezoo.inference.sampling.fitting import chosen_seed
            from lifezoo.inference.sampling.zoo_ranking import rank_zoo

        tables, notes = rank_zoo(data, [zoo_name(name) for name in model or []], seed := chosen_seed(seed))
    rankings = {title: table.to_dict("index") for title, table in tables.items()}
    record = data_record(data) | {"seed": seed, "rankings": rankings, "warnings": raised + notes}
    print(as_json(record) if json else printable(rankings_text(data, tables, raised + notes)))


@app.command()
def models() -> None:
    """List the zoo."""
    for name, entry in catalogue().items():
        print(f"{name}({', '.join(entry.arguments)})\n    {entry.summary}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="lifezoo")
    except lz.LifezooError as error:
        sys.exit(printable(f"Error: {error}"))
