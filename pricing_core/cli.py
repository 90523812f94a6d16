"""The `tariff` command. Each subcommand imports what it needs, so that `app` starts at once."""

import io
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from urllib.parse import unquote

import typer

from pricing_core.errors import InputError, percent
from pricing_core.resources import DATA_FOLDER, DATABASE_PASSWORD, ROOT, SCHEDULER
from pricing_core.serving import server_command

if TYPE_CHECKING:
    from pricing_core.portfolio.reading.database import Database

cli = typer.Typer(
    help="Tariff Workbench: from a portfolio, through GAMs, to a GLM tariff.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_FORMATS = "CSV, Excel, Parquet, Feather, SAS, R, Stata or SPSS."
PortfolioFile = Annotated[
    str, typer.Argument(metavar="FILE", help=f"{_FORMATS} With --query, a database's address.")
]
Query = Annotated[
    str | None, typer.Option(metavar="SQL", help="A SELECT, or a .sql file that holds one.")
]
SpecFile = Annotated[
    Path | None, typer.Option("--spec", help="A TOML spec. Without one, everything is proposed.")
]
BoundaryFile = Annotated[
    Path | None,
    typer.Option("--boundaries", help="A map, or a table of territories with coordinates."),
]
ClaimsFile = Annotated[
    Path | None, typer.Option("--claims", help="A table with a row for each claim.")
]
HistoryFile = Annotated[
    Path | None, typer.Option("--history", help="A panel's claims from before its first period.")
]
TriangleFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Triangles, to develop immature years.")
]
ReadingSpec = Annotated[
    Path | None, typer.Option("--spec", help="A spec whose [reading] applies to FILE.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="A Dask scheduler, for searches, folds and bootstraps.",
        callback=lambda address: address and os.environ.update({SCHEDULER: address}),
    ),
]
OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tariff {version('tariff-workbench')}")
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


@cli.command()
def app(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 8501]")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For projects. [default: ~/.tariff-workbench]"),
    ] = None,
    sign_in: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A file of OIDC settings, under [auth].")
    ] = None,
    anonymous: Annotated[
        bool, typer.Option("--no-sign-in", help="Serve others, each with their own projects.")
    ] = False,
    base_path: Annotated[str | None, typer.Option(help="A sub-path, such as /tariff.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Open the dashboard."""
    command, environment = server_command(host, port, base_path, sign_in, anonymous=anonymous)
    os.environ.update(environment)
    if folder := data or os.environ.get(DATA_FOLDER):
        os.environ[DATA_FOLDER] = str(Path(folder).resolve())
    # From this folder Streamlit finds the theme and the settings, and the pages find each other.
    os.chdir(ROOT)
    if os.name == "posix":
        os.execv(sys.executable, command)  # so that stopping this process stops the server
    raise typer.Exit(subprocess.call(command))


@cli.command()
def inspect(
    file: PortfolioFile,
    spec: SpecFile = None,
    boundaries: BoundaryFile = None,
    claims: ClaimsFile = None,
    as_json: AsJson = False,
    query: Query = None,
) -> None:
    """Show a portfolio's totals, column roles, terms and problems."""
    from pricing_core.library import as_spec
    from pricing_core.runs.covers import open_run
    from pricing_core.runs.inputs import Inputs

    run = open_run(Inputs.of(_data(file, query), boundaries, claims), as_spec(spec))
    portfolio, problems = run.portfolio, run.portfolio.all_problems
    totals, roles = portfolio.totals(), portfolio.columns.roles
    terms = {
        f"{cover} {name}".strip(): [
            *(model.settings.terms or ()),
            *(model.settings.candidates or ()),
        ]
        for cover, fitted in run.fits.items()
        for name, model in fitted.cover.items()
    }
    not_proposed = {f.column: f.note for f in portfolio.factors if not f.proposal(run.spec.method)}
    covers = {name: own.totals() for name, own in portfolio.covers.items()}
    if as_json:
        report = totals | {"roles": roles, "terms": terms, "not_proposed": not_proposed}
        report |= {"covers": covers} if covers else {}
        report |= {"problems": [asdict(problem) for problem in problems]}
        typer.echo(json.dumps(report | portfolio.accounts(), indent=2))
        return
    sections: dict[str, dict[str, str]] = {
        "Totals": _whole_numbers(totals),
        **{f"Cover {name}": _whole_numbers(own) for name, own in covers.items()},
        "Roles": roles,
        "Terms": {name: ", ".join(texts) or "none" for name, texts in terms.items()},
        "Not proposed as factors": not_proposed,
        "Problems": {f"{n}.": problem.described() for n, problem in enumerate(problems, 1)},
    }
    for title, lines in sections.items():
        typer.echo(title if lines else f"{title}: none")
        for name, text in lines.items():
            typer.echo(f"  {name:<{max(map(len, lines))}}  {text}")
    joined = portfolio.joined
    for account in (portfolio.account, *([joined.account] if joined else [])):
        shown = account.rename(columns={"step": ""})
        typer.echo("\n" + shown.to_string(index=False, float_format="{:,.0f}".format))


@cli.command()
def fit(
    file: PortfolioFile,
    out: OutFolder,
    spec: SpecFile = None,
    boundaries: BoundaryFile = None,
    claims: ClaimsFile = None,
    history: HistoryFile = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="TARIFF", help="A tariff.json to measure the impact against."),
    ] = None,
    current: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The tariff in force: a tariff.json, price list or sheet."
        ),
    ] = None,
    triangle: TriangleFile = None,
    scheduler: Scheduler = None,
    query: Query = None,
) -> None:
    """Fit the GAMs and the tariff, and write it with its premiums, exports and report."""
    from pricing_core.export.bundle import FILES, save_fit
    from pricing_core.library import as_spec, whole_run
    from pricing_core.runs.inputs import Inputs
    from pricing_core.stored import read_bytes

    _spare_inputs(out, FILES, Path(file), boundaries, claims, history, against, current, triangle)
    inputs = Inputs.of(_data(file, query), boundaries, claims, history, current)
    run = whole_run(inputs, as_spec(spec, triangle), against, _progress())
    summary, resolved = run.summary(), run.resolved_spec.to_toml().encode()
    replaces = spec and spec.resolve() == (out / "spec.toml").resolve()
    if spec and replaces and (written := read_bytes(spec)) != resolved:
        save_fit(run, out, ("spec.given.toml", lambda stream: stream.write(written)))
        note = f"{spec} is replaced by the resolved spec, and kept as spec.given.toml."
        typer.echo(note, err=True)
    else:
        save_fit(run, out)
    _warn(summary["warnings"])
    report = f"Rated {summary['rows']:,} rows."
    if totals := summary["premium"]:
        report += (
            f" Total premium: GAM {totals['gam_total']:,.0f}, GLM {totals['glm_total']:,.0f}; "
            f"observed losses {totals['observed']:,.0f}."
        )
    if sold := summary["commercial"]:
        report += (
            f" Commercial premium {sold['total_premium']:,.0f}, at an expected loss ratio of "
            f"{sold['loss_ratio']:.1%}."
        )
    if (change := summary.get("indication", {}).get("change")) is not None:
        report += f" Rates need to change by {percent(1 + change, 1).replace('−', '-')}."
    for product, verdict in (summary["experience"] or {}).items():
        typer.echo(f"{product}: scale {tuple(verdict['scale'].values())}. {verdict['text']}")
    typer.echo(f"{report} The files are in {out}.")


@cli.command()
def validate(
    file: PortfolioFile,
    out: OutFolder,
    spec: SpecFile = None,
    boundaries: BoundaryFile = None,
    claims: ClaimsFile = None,
    history: HistoryFile = None,
    current: Annotated[Path | None, typer.Option(metavar="FILE", help="As for fit.")] = None,
    triangle: TriangleFile = None,
    scheduler: Scheduler = None,
    query: Query = None,
) -> None:
    """Judge the tariff and its rivals on unseen rows: by default a random 20% of the policies."""
    from pricing_core.export.bundle import VALIDATION_FILES, fit_files
    from pricing_core.export.files import write_files
    from pricing_core.library import as_spec, whole_run
    from pricing_core.runs.inputs import Inputs

    _spare_inputs(out, VALIDATION_FILES, Path(file), boundaries, claims, history)
    given = as_spec(spec, triangle).replace(validation={})
    run = whole_run(
        Inputs.of(_data(file, query), boundaries, claims, history, current),
        given,
        None,
        _progress(),
    )
    files, found = fit_files(run), run.validation
    assert found is not None
    write_files(out, {name: files[name] for name in VALIDATION_FILES})
    _warn([*run.summary()["warnings"], *found.notes])
    typer.echo(f"Held out: {found.split.description}.")
    for verdict in found.verdicts.values():
        typer.echo(verdict.text)
    typer.echo(f"The files are in {out}.")


@cli.command()
def credibility(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=_FORMATS)],
    group: Annotated[str, typer.Option(help="The column of fleets, regions or schemes.")],
    ratio: Annotated[str, typer.Option(help="The column of loss ratios, frequencies or averages.")],
    weight: Annotated[str, typer.Option(help="The column of their volumes.")],
    spec: ReadingSpec = None,
    as_json: AsJson = False,
) -> None:
    """Give each group its Bühlmann–Straub premium."""
    from pricing_core.experience.credibility import from_columns
    from pricing_core.library import as_spec
    from pricing_core.portfolio.reading.files import read_table

    found = from_columns(read_table(file, as_spec(spec).reading), group, ratio, weight)
    _warn(found.notes)
    if as_json:
        typer.echo(json.dumps(found.figures(), indent=2))
        return
    typer.echo(found.groups.to_string(index=False, float_format="{:,.4f}".format))
    typer.echo(f"Collective: {found.collective:,.4f}")


@cli.command()
def develop(
    file: Annotated[
        Path, typer.Argument(metavar="TRIANGLE", help="Cumulative totals by year and age.")
    ],
    as_json: AsJson = False,
) -> None:
    """Show each year's factor to ultimate and its reserve, by the chain ladder."""
    from pricing_core.portfolio.development import ChainLadder
    from pricing_core.portfolio.triangles import read_triangles

    found = {
        f"{cover} {key.removesuffix('_triangle')}s".strip(): ChainLadder.of(triangle)
        for cover, own in read_triangles(file).items()
        for key, triangle in own.items()
    }
    if as_json:
        typer.echo(json.dumps({name: own.figures() for name, own in found.items()}, indent=2))
        return
    for name, own in found.items():
        shown = own.years.to_string(
            index=False, float_format="{:,.0f}".format, formatters={"factor": "{:.4f}".format}
        )
        typer.echo(f"{name}\n{shown}\nReserve: {own.figures()['reserve']:,.0f}")


@cli.command()
def demo(out: OutFolder) -> None:
    """Write the synthetic files of a rate review: policies, a tariff in force and triangles."""
    from pricing_core.export.files import write_csv, write_files
    from pricing_core.portfolio.demo_review import review_demo

    made = review_demo()
    files: dict[str, Any] = {name: partial(write_csv, frame) for name, frame in made.files.items()}
    files["review.toml"] = lambda stream: stream.write(made.spec.to_toml().encode())
    if taken := [name for name in files if (out / name).exists()]:
        raise InputError(f"{out} has a {taken[0]} already. Choose another folder.")
    write_files(out, files)
    typer.echo(f"The synthetic files are in {out}: {', '.join(files)}.")


@cli.command()
def score(
    tariff: Annotated[Path, typer.Argument(help="A tariff.json.")],
    file: PortfolioFile,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The file for the premiums.")],
    unseen: Annotated[
        Literal["error", "base"],
        typer.Option(help="What a level or territory that the tariff does not know gets."),
    ] = "error",
    spec: ReadingSpec = None,
    query: Query = None,
) -> None:
    """Price each row of a file with a saved tariff."""
    from pricing_core.export.prices import save_prices
    from pricing_core.spec import Spec
    from pricing_core.tariff.tariff import Tariff

    data, reading = _data(file, query), (Spec.load(spec) if spec else Spec()).reading
    if out.resolve() in (Path(file).resolve(), tariff.resolve()):
        raise InputError(f"--out would overwrite the input {out}. Choose another name.")
    _warn(save_prices(Tariff.load(tariff), data, out, reading, unseen_as_base=unseen == "base"))


@cli.command()
def sql(
    tariff: Annotated[Path, typer.Argument(help="A tariff.json.")],
    dialect: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="postgresql, sqlserver, snowflake, bigquery, spark, oracle, duckdb or sqlite.",
        ),
    ],
    table: Annotated[
        str, typer.Option(metavar="NAME", help="The table or view of the policies.")
    ] = "policies",
) -> None:
    """Print a query that prices each row of a table in a database."""
    from pricing_core.export.sql import tariff_query
    from pricing_core.tariff.tariff import Tariff

    # As bytes: a console's code page would put escapes into the levels.
    typer.echo(tariff_query(Tariff.load(tariff), dialect, table).encode(), nl=False)


def _data(file: str, query: str | None) -> "Path | Database":
    from pricing_core.portfolio.reading.database import Database, refuse_address
    from pricing_core.stored import read_bytes

    if query is None:
        refuse_address(file)
        return Path(file)
    if query.lower().endswith(".sql"):
        content = read_bytes(query)
        try:
            query = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "utf-8-sig")
        except UnicodeError:
            raise InputError(f"Save {query} as UTF-8.") from None
    return Database(file, query)


def _whole_numbers(totals: Mapping[str, float | None]) -> dict[str, str]:
    return {name: f"{value:,.0f}" for name, value in totals.items() if value is not None}


def _warn(notes: Iterable[object]) -> None:
    for note in notes:
        typer.echo(f"Warning: {note}", err=True)


def _spare_inputs(out: Path, names: Collection[str], *inputs: Path | None) -> None:
    for given in filter(None, inputs):
        if given.resolve().parent == out.resolve() and given.name in names:
            raise InputError(f"--out would overwrite the input {given}. Choose another folder.")


def _progress() -> Callable[[str, float], None]:
    """Says each step once."""
    said: dict[str, object] = {}

    def report(message: str, done: float) -> None:
        mine = object()
        if said.setdefault(message, mine) is mine:
            typer.echo(f"{message}...", err=True)

    return report


def _without_password(argument: str) -> str:
    """Move an address's password to the environment, since a usage error repeats its arguments."""
    if not (found := re.fullmatch(r"([\w+]+://[^:/@]*):(.*)(@[^@]*)", argument)):
        return argument
    os.environ[DATABASE_PASSWORD] = unquote(found[2])
    return found[1] + found[3]


def main() -> None:
    """Run the command. Bad input ends in a plain message and exit code 2."""
    # A console's code page may lack α, or a level's letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own keeps what it frees
    sys.argv[1:] = map(_without_password, sys.argv[1:])
    try:
        cli(prog_name="tariff")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
