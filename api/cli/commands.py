"""The `lifezoo` command. Heavy imports wait until a command needs them."""

import shlex
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import lifezoo as lz
from lifezoo.data.errors import collecting_warnings, printable
from lifezoo.inference.progress import doing, showing_progress
from lifezoo.reports.questions import Questions
from lifezoo.reports.terminal import as_json, data_record, summary_record

from .catalogue import catalogue, zoo_name
from .questions import takes_questions, takes_questions_of_any_model
from .reader_options import read_file, reads_a_file

if TYPE_CHECKING:
    from lifezoo.inference.results.summary import Summary
    from lifezoo.reports.answers import Answers

app = typer.Typer(
    help="Bayesian lifetime models for censored failure data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[str, Argument(help="A CSV, TSV or xlsx file, or - for standard input.")]
Seed = Annotated[int | None, Option(min=0, help="Makes the result repeatable.")]
Report = Annotated[str | None, Option(help="Write an HTML report to this file.")]
Title = Annotated[str | None, Option(help="The report's title.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


@app.command()
@reads_a_file
@takes_questions
def fit(
    file: File,
    reader: dict[str, Any],
    questions: Questions,
    model: Annotated[str | None, Option(help="A model that `lifezoo models` lists; weibull by default.")] = None,
    formula: Annotated[
        list[str] | None, Option(help='Such as "scale ~ arrhenius(celsius) + (1 | lot)". Repeatable.')
    ] = None,
    exposure: Annotated[
        str | None, Option(help="Where a unit's stress changes: cumulative (wear carries over) or current.")
    ] = None,
    prior: Annotated[
        list[str] | None,
        Option(
            help='Such as shape=1..5 (95%), "b10=LogNormal(8, 0.5)", shape=2 to fix, or "log(volts)=-2". Repeatable.'
        ),
    ] = None,
    option: Annotated[list[str] | None, Option(help="A model's option, such as design=separate. Repeatable.")] = None,
    seed: Seed = None,
    json: Json = False,
    save: Annotated[str | None, Option(help="Save the fit to this netCDF file.")] = None,
    report: Report = None,
    title: Title = None,
) -> None:
    """Fit a model, and print how long units last and whatever else is asked."""
    model = model or ("competing_risks" if questions.without else "repairable" if questions.mcf else "weibull")
    of_repairs = zoo_name(model) == "repairable"
    if exposure not in (None, "cumulative", "current"):
        raise lz.UsageError(f"--exposure must be cumulative or current, not {exposure!r}.")
    with collecting_warnings() as raised, showing_progress(not json):
        with doing("reading the file"):
            data = read_file(file, reader, of_repairs)
        with doing("loading PyMC"):
            from lifezoo.cli.notation import build_model
            from lifezoo.data.files import check_outputs

        check_outputs(file, save, report)
        questions.check_against(data, bool(formula or questions.versus))
        built = build_model(
            model, data, prior or [], option or [], formula or [], questions.at, questions.versus, exposure
        )
        result = lz.fit(built, seed=seed, log_likelihood=bool(save), progressbar=not json)
        # The reader's and the model's warnings are kept with the fit, after the statement of a failure.
        result.warnings = list(dict.fromkeys(filter(None, [result.failure, *raised, *result.warnings])))
        if save:
            result.save(save)
        command = ["lifezoo", *sys.argv[1:], *(["--seed", str(result.seed)] if seed is None else [])]
        found = _answer(result, questions, report, title, shlex.join(command))
        summary = result.summary(questions.losses or None, questions.prob)
    _print(data_record(data) | {"model": model, "seed": result.seed}, summary, found, json, report)


@app.command()
@takes_questions
def estimate(
    file: Annotated[str, Argument(help="A saved fit, or any ArviZ netCDF file.")],
    questions: Questions,
    json: Json = False,
    report: Report = None,
    title: Title = None,
) -> None:
    """Answer questions from a saved fit, or print the estimates from any saved draws."""
    from lifezoo.data.files import check_outputs
    from lifezoo.inference.results.loading import load_any
    from lifezoo.inference.results.summary import summarise_tree

    check_outputs(file, None, report)
    with collecting_warnings(), showing_progress(not json):
        saved, losses = load_any(file), questions.losses or None
        is_plain = isinstance(saved, lz.Fit) and len(saved.lifetimes) == 1
        if not is_plain and (questions.needs_a_lifetime or report):
            raise lz.UsageError("Questions about life, and a report, need a saved fit with one lifetime.")
        found = _answer(saved, questions, report, title, shlex.join(["lifezoo", *sys.argv[1:]])) if is_plain else []
        if isinstance(saved, lz.Fit):
            summary = saved.summary(losses, questions.prob)
        else:
            summary = summarise_tree(saved, file, losses, questions.prob)
    _print(data_record(saved.data) if is_plain else {}, summary, found, json, report)


def _answer(fitted: Any, questions: Questions, report: str | None, title: str | None, command: str) -> "list[Answers]":
    from lifezoo.reports.answers import answer_each

    with doing("working out the answers"):
        found = answer_each(fitted, questions)
    if report:
        with doing("writing the report"):
            from lifezoo.reports.page import write_page

            write_page(fitted, found, questions, report, title, command)
    return found


def _print(about: dict[str, Any], summary: "Summary", found: "list[Answers]", json: bool, report: str | None) -> None:
    from lifezoo.reports.answer_record import answers_record
    from lifezoo.reports.answer_text import classical_text
    from lifezoo.reports.display import full_text

    if json:
        print(as_json(about | summary_record(summary) | (answers_record(found[0]) if found else {})))
    else:
        ending = [*map(classical_text, found), f"The report is in {report}." if report else ""]
        print(printable("\n\n".join(filter(None, [full_text(found, summary), *ending]))))


@app.command()
@reads_a_file
@takes_questions_of_any_model
def compare(
    file: File,
    reader: dict[str, Any],
    questions: Questions,
    model: Annotated[list[str] | None, Option(help="Rank only these models. Repeatable.")] = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Rank the zoo's suitable models by how well they predict, each with its B10 life and whatever else is asked."""
    if "repairable" in (names := [zoo_name(name) for name in model or []]):
        raise lz.UsageError(
            "This ranks models of units that fail once. Rank fits to repairs with lz.compare, in Python."
        )
    with collecting_warnings() as raised, showing_progress(not json):
        with doing("reading the file"):
            data = read_file(file, reader, False)
        with doing("loading PyMC"):
            from lifezoo.inference.sampling.fitting import chosen_seed
            from lifezoo.inference.sampling.zoo_ranking import rank_zoo
            from lifezoo.reports.rankings import Rankings

        questions.check_against(data, False)
        ranked = rank_zoo(data, names, seed := chosen_seed(seed))
        rankings = Rankings.of(ranked, questions, raised)
    print(as_json(data_record(data) | {"seed": seed} | rankings.record()) if json else printable(rankings.text(data)))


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
