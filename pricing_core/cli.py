"""The `tariff` command."""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from pricing_core import pipeline
from pricing_core.errors import InputError, PricingWarning
from pricing_core.export.files import to_csv, write_files
from pricing_core.geography.boundaries import read_boundaries
from pricing_core.portfolio.reading import read_frame
from pricing_core.portfolio.table import Table
from pricing_core.resources import ROOT
from pricing_core.spec import Spec, model_names, model_spec
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff

cli = typer.Typer(
    help="Tariff Workbench: from a portfolio, through GAMs, to a GLM tariff.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

PortfolioFile = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, gzipped CSV or Parquet.")]
SpecFile = Annotated[
    Path | None, typer.Option("--spec", help="A TOML spec. Without one, everything is proposed.")
]
BoundaryFile = Annotated[
    Path | None, typer.Option("--boundaries", help="A zipped shapefile, GeoJSON or GeoPackage.")
]


@cli.command()
def app(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="[default: 8501]")] = None,
) -> None:
    """Open the dashboard."""
    command = [sys.executable, "-m", "streamlit", "run", str(ROOT / "app" / "main.py")]
    command += [] if port is None else ["--server.port", str(port)]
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
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show a portfolio's totals, column roles, terms and problems."""
    given = Spec() if spec is None else Spec.load(spec)
    polygons = None if boundaries is None else read_boundaries(boundaries)
    study = Study(Table(read_frame(file)), given.columns, polygons)
    complete = study.complete(given)
    totals, roles = study.portfolio.totals(), study.portfolio.columns.roles
    sections_of = {name: model_spec(complete, name) for name in model_names(complete)}
    terms = {name: [*(s.terms or ()), *(s.candidates or ())] for name, s in sections_of.items()}
    not_proposed = {factor.column: factor.note for factor in study.factors if not factor.term}
    if as_json:
        problems = [asdict(problem) for problem in study.problems]
        report = {
            "roles": roles,
            "terms": terms,
            "not_proposed": not_proposed,
            "problems": problems,
        }
        typer.echo(json.dumps(totals | report, indent=2))
        return
    sections: dict[str, dict[str, str]] = {
        "Totals": {name: f"{value:,.0f}" for name, value in totals.items() if value is not None},
        "Roles": roles,
        "Terms": {name: ", ".join(texts) or "none" for name, texts in terms.items()},
        "Not proposed as factors": not_proposed,
        "Problems": {f"{n}.": problem.message for n, problem in enumerate(study.problems, 1)},
    }
    for title, lines in sections.items():
        typer.echo(title if lines else f"{title}: none")
        for name, text in lines.items():
            typer.echo(f"  {name:<{max(map(len, lines))}}  {text}")


@cli.command()
def fit(
    file: PortfolioFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    spec: SpecFile = None,
    boundaries: BoundaryFile = None,
) -> None:
    """Fit the GAMs and the GLM tariff, and write the tariff, premiums and summary."""
    said: set[str] = set()

    def progress(message: str, done: float) -> None:
        if message not in said:
            said.add(message)
            typer.echo(f"{message}...", err=True)

    result = pipeline.fit(file, spec, boundaries=boundaries, progress=progress)
    result.save(out)
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    report = f"Rated {result.summary['rows']:,} rows."
    if totals := result.summary["premium"]:
        report += (
            f" Total premium: GAM {totals['gam_total']:,.0f}, GLM {totals['glm_total']:,.0f}; "
            f"observed losses {totals['observed']:,.0f}."
        )
    typer.echo(f"{report} The files are in {out}.")


@cli.command()
def score(
    tariff: Annotated[Path, typer.Argument(help="A tariff.json.")],
    file: PortfolioFile,
    out: Annotated[Path, typer.Option(metavar="CSV", help="The file for the premiums.")],
) -> None:
    """Price each row of a file with a saved tariff."""
    if out.resolve() in (file.resolve(), tariff.resolve()):
        raise InputError(f"--out would overwrite the input {out}. Choose another name.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PricingWarning)
        prices = Tariff.load(tariff).score(file)
    write_files(out.parent, {out.name: to_csv(prices)})
    for warning in caught:
        typer.echo(f"Warning: {warning.message}", err=True)


def main() -> None:
    """Run the command. Bad input ends in a plain message and exit code 2."""
    try:
        cli(prog_name="tariff")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
