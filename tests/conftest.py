import getpass
import json
import os
import sys
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

from pricing_core import Spec, demo
from pricing_core.cli import main
from pricing_core.geography.boundaries import read_boundaries
from pricing_core.portfolio.reading.files import read_table
from pricing_core.stages.cache import Cache
from pricing_core.stages.preparation import prepare
from pricing_core.stages.tariff_fit import TariffFit
from tests.helpers import small_portfolio
from tests.postgres import postgres_server

QUICK = {"golden", "shrinkage", "spec", "classes", "models", "runs", "charts"}
"""The folders of `--quick`, which also leaves out the tests on public data."""

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption(
        "--without-reference", action="store_true", help="but for want of the public data"
    )
    parser.addoption("--renew-golden", action="store_true", help="rewrite tests/golden/results")
    parser.addoption("--quick", action="store_true", help="the golden results and the engine alone")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        items[:] = [
            i for i in items if i.path.parent.name in QUICK and "shared" not in i.fixturenames
        ]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    excused = item.config.getoption("--without-reference") and "shared" in item.fixturenames
    excused |= bool(item.get_closest_marker("as_root")) and getpass.getuser() != "root"
    if report.skipped and item.config.getoption("--no-skips") and not excused:
        report.outcome, report.longrepr = "failed", f"Skips are not allowed: {report.longrepr[2]}"
    return report


@pytest.fixture(autouse=True)
def data_folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("data")
    monkeypatch.setenv("TARIFF_DATA_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("PRICING_REFERENCE_DIR")
    if not folder:
        pytest.skip("PRICING_REFERENCE_DIR does not name the folder of public data and R results")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def r_belgium(shared):
    return json.loads((shared / "reference" / "belgium.json").read_text())


@pytest.fixture(scope="session")
def r_fits(shared):
    return json.loads((shared / "reference" / "other_fits.json").read_text())


@pytest.fixture(scope="session")
def paper_spec(shared):
    return Spec.load(shared / "specs" / "belgium_paper.toml")


@pytest.fixture(scope="session")
def belgium(shared, paper_spec):
    table = read_table(shared / "data" / "beMTPL97.csv.gz")
    boundaries = read_boundaries(shared / "data" / "belgium_postcodes.zip")
    return prepare(table, paper_spec, boundaries)


@pytest.fixture(scope="session")
def fit_belgium(belgium):
    """Fits a spec to the Belgian portfolio. All such fits share one cache."""
    return partial(TariffFit, belgium, cache=Cache(belgium))


@pytest.fixture(scope="session")
def paper(fit_belgium, paper_spec):
    return fit_belgium(paper_spec)


@pytest.fixture(scope="session")
def small_demo():
    return demo(policies=12_000)


@pytest.fixture
def policies():
    return small_portfolio()


@pytest.fixture(scope="session")
def postgres():
    """The address of a PostgreSQL server of our own, on loopback."""
    with postgres_server() as address:
        yield address


@pytest.fixture
def tariff(monkeypatch, capsys):
    """The command. It gives the exit code, the output and the errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tariff", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
