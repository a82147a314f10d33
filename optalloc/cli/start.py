"""The commands that help a user to write a problem file, and to see how a file is read."""

from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from optalloc.cli import answers
from optalloc.cli import table_flags as flags
from optalloc.cli.asking import load_asking
from optalloc.cli.options import Json, Sets, Strict
from optalloc.cli.terminal import pairs, say
from optalloc.io.atomic import write_text
from optalloc.model.errors import InputError, refuse_warnings

if TYPE_CHECKING:
    from optalloc.io.tables.findings import Dialect
    from optalloc.model.problem import Problem

_PROBLEM = Path("problem.toml")
_Mission = Annotated[
    str | None, Option(metavar="TIME", help='The mission of a fault tree, or of a kit with no resupply: "90 days".')
]
_Top = Annotated[str | None, Option(metavar="GATE", help="The top event, for a fault tree that has several.")]


def init(
    file: Annotated[Path | None, Argument(metavar="FILE", help="The file to write; by default problem.toml.")] = None,
    example: Annotated[str | None, Option(metavar="NAME", help='Copy an example; "list" names them.')] = None,
    table: Annotated[
        Path | None,
        Option(
            "--from",
            metavar="TABLE",
            help="Write a problem file for this parts table, naming each column that is read. For a fault tree "
            "(XML), also write a table of its events to price.",
        ),
    ] = None,
    fleet: flags.FleetSize = 1,
    mission: _Mission = None,
    minimize: flags.Least = None,
    sites: flags.Sites = None,
    sheet: flags.Sheet = None,
    column: flags.Columns = None,
    unit: flags.Units = None,
    blank: flags.Blanks = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    repeats: flags.Repeats = None,
    ignore: flags.Ignore = None,
    skip_row: flags.SkipRows = None,
    header: flags.Header = None,
    reading: flags.SavedReading = None,
    join: flags.Joins = None,
    history: flags.History = None,
    period: flags.Period = None,
    dates: flags.Dates = None,
    top: _Top = None,
) -> None:
    """Write a problem file to start from: a commented one, an example, or one for your own table."""
    from optalloc.io.atomic import write_text
    from optalloc.io.load import is_fault_tree

    more = {"header": header, "reading": reading, "join": join, "history": history, "period": period, "dates": dates}
    options = flags.parts_file(
        table or Path(), sheet, column, unit, blank, decimal, encoding, repeats, ignore, skip_row, **more
    )
    if example and table:
        raise InputError("there are both --example and --from", "Give one.")
    if not table and (len(options) > 1 or fleet != 1 or mission or minimize or sites):
        raise InputError("these flags say how to read a table, but there is none", "Add --from TABLE.")
    _check_tree_flags(table, top, len(options) > 1 or fleet != 1 or minimize or sites)
    if example:
        _copy_example(example, file)
        return
    file = file or _PROBLEM
    if not table and not file.suffix:
        from optalloc.io.examples import examples

        if str(file) in examples():
            raise InputError(f'"{file}" is an example, and not a file to write', f"Use --example {file}.")
    _refuse_existing(file)
    if table and is_fault_tree(table):
        _start_from_tree(file, table, top, mission)
        return
    if table:
        text, command = _problem_for_table(file, options, fleet, mission, minimize, sites)
    else:
        text, command = resources.files("optalloc.io").joinpath("starter.toml").read_text("utf-8"), "solve"
    write_text(file, text)
    say(f"Wrote {file}. Next: optalloc {command} {file}")


def _check_tree_flags(source: Path | None, top: str | None, table_flags: object) -> None:
    from optalloc.io.load import is_fault_tree

    if top and not is_fault_tree(source):
        raise InputError("--top names a gate, but no fault tree is named", "Name TREE.xml, or set fault_tree.top.")
    if table_flags and is_fault_tree(source):
        raise InputError("these flags are for a table", "A fault tree takes only --mission and --top.")


def _refuse_existing(file: Path) -> None:
    if file.exists():
        raise InputError("it already exists", "Name another file.", file=str(file))


def _copy_example(name: str, file: Path | None) -> None:
    from optalloc.io import examples
    from optalloc.io.atomic import replacing
    from optalloc.present.tables import labelled

    if name == "list":
        print(*labelled([(name, examples.summary(path)) for name, path in examples.examples().items()]), sep="\n")
        return
    source = examples.example_named(name)
    file = file or Path(source.name)
    _refuse_existing(file)
    copies, others = {file: source}, examples.files_named_by(source)
    for needed in others:
        copy = file.with_name(needed.name)
        if not copy.exists():
            copies[copy] = needed
        elif not copy.is_file() or copy.read_bytes() != needed.read_bytes():
            raise InputError("the example needs a file of this name", "Write it in another folder.", file=str(copy))
    for copy, original in copies.items():
        with replacing(copy) as scratch:
            scratch.write_bytes(original.read_bytes())
    command = {".toml": "optalloc solve", ".py": "python"}.get(source.suffix, "optalloc check")
    sites = [f" --sites {file.with_name(each.name)}" for each in others if command == "optalloc check"]
    say(f"Wrote {' and '.join(map(str, copies))}. Next: {command} {file}{''.join(sites)}")


def _start_from_tree(file: Path, source: Path, top: str | None, mission: str | None) -> None:
    import optalloc
    from optalloc.io.atomic import write_text
    from optalloc.io.fault_trees import starter
    from optalloc.io.fault_trees.subsystems import read_tree
    from optalloc.io.sheets import write_sheets

    _refuse_existing(table := file.with_name(f"{file.stem}_events.csv"))
    given, timing = {"path": source, "top": top}, {"mission_time": mission} if mission else {}
    tree, weights = read_tree(given, timing, Path()), {}
    if all(event.failure_data for event in tree.events.values()):
        result = optalloc.evaluate(optalloc.load({"fault_tree": given, **timing}))
        weights = {own.name: own.measures["unreliability"] * (own.importance or 0.0) for own in result.subsystems}
    write_sheets(table, {"Events": starter.event_rows(tree, weights)})
    write_text(file, starter.problem_text(source, top, table, mission))
    say(f"Wrote {file} and {table}. Next: fill in the costs and the budget, and run optalloc solve {file}")


def _problem_for_table(
    file: Path, options: Mapping[str, Any], fleet: int, mission: str | None, minimize: str | None, sites: str | None
) -> tuple[str, str]:
    """The file's text, and the command to run on it."""
    from optalloc.allocate.evaluation.decisions import is_fixed
    from optalloc.io.first_look import problem_text, usual_question
    from optalloc.io.load import load_in_dialect
    from optalloc.io.problem_tables import Tables
    from optalloc.io.spares_problem import load_spares
    from optalloc.model.overrides import apply_overrides

    question = usual_question(options, fleet, mission, minimize, flags.sites_file(sites))
    _, replies = load_asking(lambda overrides: load_spares(question, overrides, "flag"), {}, "flag")
    question = apply_overrides(question, replies)
    # The warnings go into the file, so they are worded as its keys.
    problem = load_in_dialect(question, {}, "file", tables := Tables("file"))
    for warning in problem.warnings:
        say(f"Warning: {warning}")
    assert tables.files is not None
    command = "evaluate" if is_fixed(problem) else "solve"
    return problem_text(question, problem, tables.files, file.parent, command), command


def check(
    file: Annotated[Path, Argument(metavar="FILE", help="A parts table, a fault tree, or a problem file.")],
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the reading as TOML, to correct and pass as --reading.")
    ] = None,
    fleet: flags.FleetSize = 1,
    mission: _Mission = None,
    minimize: flags.Least = None,
    sites: flags.Sites = None,
    sheet: flags.Sheet = None,
    column: flags.Columns = None,
    unit: flags.Units = None,
    blank: flags.Blanks = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    repeats: flags.Repeats = None,
    ignore: flags.Ignore = None,
    skip_row: flags.SkipRows = None,
    header: flags.Header = None,
    reading: flags.SavedReading = None,
    join: flags.Joins = None,
    history: flags.History = None,
    period: flags.Period = None,
    dates: flags.Dates = None,
    sets: Sets = None,
    strict: Strict = False,
    json: Json = False,
    top: _Top = None,
) -> None:
    """Show how a table or a problem file is read, with its warnings, and do not solve it."""
    from optalloc.io.drafts import draft_of
    from optalloc.io.first_look import usual_question
    from optalloc.io.load import all_warnings, is_fault_tree, is_table, load_in_dialect
    from optalloc.io.problem_tables import Tables
    from optalloc.io.spares_problem import load_spares
    from optalloc.present.reading import Checked

    more = {"header": header, "reading": reading, "join": join, "history": history, "period": period, "dates": dates}
    options = flags.parts_file(file, sheet, column, unit, blank, decimal, encoding, repeats, ignore, skip_row, **more)
    answers.check(save, [".toml"])
    if save and save.exists() and file.exists() and save.samefile(file):
        raise InputError("--save would replace this input", "Name another file.", file=str(save))
    _check_tree_flags(file, top, len(options) > 1 or fleet != 1 or minimize or sites)
    keys: dict[str, Any] = {"parts_file.reading": reading and reading.absolute()}
    if is_fault_tree(file):
        keys = {"mission_time": mission, "fault_tree.top": top}
    elif is_table(file):
        question = usual_question(options, fleet, mission, minimize, flags.sites_file(sites))
    elif options.keys() - {"path", "reading"} or fleet != 1 or mission or minimize or sites:
        raise InputError("these flags are for a table", "Give them as keys of the problem file, or with --set.")
    dialect: Dialect = "flag" if is_table(file) else "file"
    tables = Tables(dialect)

    def load(overrides: Mapping[str, Any]) -> "Problem":
        nonlocal tables
        tables = Tables(dialect)
        if is_table(file):
            return load_spares(question, overrides, dialect, tables)
        return load_in_dialect(
            file, {**{key: value for key, value in keys.items() if value}, **overrides}, dialect, tables
        )

    problem, refusal, warnings = None, None, []
    try:
        problem, _ = load_asking(load, pairs("--set", sets), dialect)
        warnings = all_warnings(problem)
    except InputError as error:
        if tables.files is None:
            raise
        refusal = error
    found = draft_of(tables.files, refusal)
    if save and tables.files is None:
        raise InputError("it names no parts table, so there is no reading to save", "Leave out --save.", file=str(file))
    # What was understood helps most when something was not.
    if save or not (refusal and json):
        drafts = [found, *found.joins, *filter(None, (found.log, found.sites))]
        columns = [(each.name, draft.columns) for each, draft in zip(tables.files or (), drafts, strict=False)]
        answers.show(Checked(columns, problem, warnings, found.needs if save else (), is_table(file)), json)
    if save:
        found.save(save)
        say(f"Wrote {save}. Check it, and then pass it as --reading {save}.")
    elif refusal:
        raise refusal
    if strict:
        refuse_warnings([*warnings, *found.needs], str(file))


def schema(out: Annotated[Path | None, Option(metavar="FILE", help="Write it here.")] = None) -> None:
    """Print the JSON Schema by which editors complete and check problem files."""
    text = resources.files("optalloc.io").joinpath("problem.schema.json").read_text("utf-8")
    if out is None:
        print(text, end="")
        return
    write_text(out, text)
    say(f'Wrote {out}. Start a problem file beside it with the line "#:schema ./{out.name}".')
