"""Saved work: access, conflicts, crashes, archives and stored formats."""

import io
import json
import os
import shutil
import signal
import sqlite3
import sys
import zipfile
from contextlib import closing
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from pricing_core import InputError, Spec, Tariff
from pricing_core.analysis.impact import between_tariffs
from pricing_core.classes import finder
from pricing_core.models import fitting
from pricing_core.projects.archive import read_archive, write_archive
from pricing_core.projects.disk import Disk, StorageError
from pricing_core.projects.store import AccessError, ConflictError, Projects
from pricing_core.projects.versions import Version, changed_relativities, changed_settings
from pricing_core.runs.covers import open_run
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.run import Run
from pricing_core.stages.tariff_fit import TariffFit
from tests.helpers import SAMPLES, small_portfolio, spec_of

SPEC = spec_of(["cover", "s(age)"], ["cover"], commercial={})
FORMATS = sorted((SAMPLES / "formats").iterdir())
posix = pytest.mark.skipif(os.name != "posix", reason="It takes fork and resource limits")


def inputs_of(frame):
    return Inputs(File("policies.csv", frame.to_csv(index=False, sep=";", decimal=",").encode()))


def version_of(inputs, spec, name):
    return Version.of(Run.open(inputs, spec), name, "ann", "now")


def reopened(projects, key):
    saved = projects.open(key)
    portfolio = Inputs.restored(saved.manifest, saved.fetch).prepare(saved.spec)
    fitted = TariffFit.of(portfolio, saved.spec)
    fitted.cache.disk = projects.disk_cache(key, saved.manifest.digest(saved.spec))
    return fitted


def archive_of(projects, key, *, with_data=True):
    stream = io.BytesIO()
    write_archive(projects, key, stream, with_data=with_data)
    return stream.getvalue()


@pytest.fixture(scope="module")
def inputs():
    return inputs_of(
        small_portfolio(1500).assign(id=lambda frame: "SECRET" + frame["id"].astype(str))
    )


@pytest.fixture(scope="module")
def version(inputs):
    return version_of(inputs, SPEC, "First")


@pytest.fixture
def ann():
    return Projects(Disk(), "ann@example.com")


@pytest.fixture
def key(ann, inputs, version):
    key, _ = ann.create("Motor", SPEC, inputs, "A note")
    ann.add_version(key, version)
    return key


def test_a_project_reopens_without_refitting(ann, small_demo, monkeypatch):
    spec = small_demo.spec.replace(
        frequency={"merged": {"cover": [["Full", "Partial"]]}, "credibility": ["payment_plan"]},
        severity={"terms": None, "candidates": ["cover", "s(vehicle_age)"]},
        commercial={"fixed_relativities": {"fuel": {"Diesel": 1.1}}},
    )
    inputs = Inputs(File("demo", data=small_demo.policies.head(6000)), small_demo.boundaries)
    key, _ = ann.create("Demo", spec, inputs)
    first = reopened(ann, key)
    expected, premiums = TariffFit.of(inputs.prepare(spec), spec).premiums, first.premiums
    pd.testing.assert_frame_equal(premiums, expected)
    for module, name in (
        (fitting, "_solved"),
        (finder, "rectangle_path"),
        (finder, "interval_path"),
    ):
        monkeypatch.setattr(module, name, None if module is fitting else pytest.fail)
    monkeypatch.setattr("pricing_core.stages.pricing.constrain", None)
    again = reopened(ann, key)
    pd.testing.assert_frame_equal(again.premiums, premiums, check_exact=True)
    assert (again.resolved_spec, again.tariff, again.warnings()) == (
        first.resolved_spec,
        first.tariff,
        first.warnings(),
    )


def test_kept_results_never_pass_for_those_of_other_data(ann, key, data_folder):
    before = reopened(ann, key).premiums
    for path in (data_folder / "projects" / key / "results").iterdir():
        path.write_text(path.read_text()[:40])
    pd.testing.assert_frame_equal(reopened(ann, key).premiums, before)
    other = small_portfolio(1500, seed=9)
    ann.save(key, 1, SPEC, inputs=inputs_of(other))
    total = reopened(ann, key).premium_totals()["glm_total"]
    assert total == pytest.approx(other["amount"].sum(), rel=0.01)
    assert len([path for path in (data_folder / "projects" / key).iterdir() if path.is_file()]) == 2


def test_the_upload_can_still_be_read_in_another_way(ann, key):
    saved = ann.open(key)
    file = Inputs.restored(saved.manifest, saved.fetch).portfolio
    assert len(file.table(SPEC.replace(reading={"totals_row": True}).reading)) == 1499


def test_the_storage_layer_enforces_access(ann, key, inputs, version):
    bob = Projects(Disk(), "bob@example.com")
    actions = {
        "view": [lambda: bob.versions(key), lambda: bob.version(key, "First")],
        "edit": [
            lambda: bob.open(key),
            lambda: bob.history(key),
            lambda: bob.disk_cache(key, ""),
            lambda: bob.save(key, 1, SPEC),
            lambda: archive_of(bob, key, with_data=False),
            lambda: bob.add_version(key, version.model_copy(update={"name": "Bob's"})),
        ],
        "own": [
            lambda: bob.share(key, "eve@example.com", "edit"),
            lambda: bob.sharing(key),
            lambda: bob.set_link(key, active=True),
            lambda: bob.delete(key),
        ],
    }
    for access, allowed in ((None, []), ("view", ["view"]), ("edit", ["view", "edit"]), (None, [])):
        ann.share(key, " Bob@Example.com", access)
        assert [entry.access for entry in bob.entries()] == allowed[-1:]
        for needed, calls in actions.items():
            for call in calls:
                if needed in allowed:
                    call()
                else:
                    with pytest.raises(AccessError):
                        call()


def test_a_view_link_gives_versions_only_until_it_is_withdrawn(ann, key, inputs):
    eve, (other, _) = Projects(Disk(), "eve"), ann.create("Other", SPEC, inputs)
    ann.set_link(key, active=True)
    link = ann.sharing(key)[1]
    assert eve.follow(link) == (key, "Motor")
    assert "SECRET" not in eve.version(key, "First", link).model_dump_json()
    for call in (
        lambda: eve.open(key),
        lambda: eve.versions(other, link),
        lambda: eve.versions(other),
    ):
        with pytest.raises(AccessError):
            call()
    ann.set_link(key, active=False)
    with pytest.raises(AccessError):
        eve.versions(key, link)


def test_the_second_tab_is_refused_and_the_history_says_who_did_what(ann, key):
    assert ann.save(key, 1, SPEC)[0] == 1
    assert ann.save(key, 1, SPEC.replace(frequency={"alpha": 550}))[0] == 2
    with pytest.raises(ConflictError):
        ann.save(key, 1, SPEC, notes="From the other tab")
    assert (ann.open(key).spec.frequency.alpha, ann.open(key).notes) == (550, "A note")
    assert [event[1:] for event in ann.history(key)] == [
        ("ann@example.com", what)
        for what in ("Created", "Saved the version First", "frequency.alpha: not set → 550")
    ]


def test_deleting_leaves_nothing(ann, key, data_folder):
    ann.delete(key)
    assert [path.name for path in data_folder.rglob("*") if path.is_file()] == ["projects.sqlite"]
    assert b"A note" not in (data_folder / "projects.sqlite").read_bytes()


def in_a_child(work):
    """The exit status of a forked process: 0, 3 for a `StorageError`, or minus its signal."""
    if (child := os.fork()) == 0:
        status = 1
        try:
            work()
            status = 0
        except StorageError:
            status = 3
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def whole(projects, key):
    """The number of rows and of versions, once everything has been read back."""
    saved = projects.open(key)
    file = Inputs.restored(saved.manifest, saved.fetch).portfolio
    assert file.content
    versions = [projects.version(key, name).tariff for name, _, _ in projects.versions(key)]
    return len(file.table(saved.spec.reading)), saved.spec.frequency.alpha, len(versions)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_kill_at_any_line_of_a_save_loses_nothing(ann, key, version, data_folder, tmp_path):
    other, seen = inputs_of(small_portfolio(300)), set()
    other.portfolio.table(SPEC.reading)
    shutil.copytree(data_folder, tmp_path / "before")

    def save_until(last):
        lines, visited = count(), set()

        def trace(frame, event, _):
            if Path(frame.f_code.co_filename).name not in ("disk.py", "store.py"):
                return None
            if frame.f_code.co_name in ("save", "add_version", "put", "settle", "sweep"):
                place = frame.f_code.co_name, frame.f_lineno
                if event == "line" and place not in visited and next(lines) == last:
                    os.kill(os.getpid(), signal.SIGKILL)
                visited.add(place)
            return trace

        sys.settrace(trace)
        ann.save(key, 1, SPEC.replace(frequency={"alpha": 7}), inputs=other)
        ann.add_version(key, version.model_copy(update={"name": "Second"}))

    for last in count():
        status = in_a_child(lambda last=last: save_until(last))
        seen.add(whole(ann, key))
        if status != -signal.SIGKILL:
            break
        shutil.rmtree(data_folder)
        shutil.copytree(tmp_path / "before", data_folder)
    assert (status, last > 40) == (0, True)
    assert seen == {(1500, None, 1), (300, 7, 1), (300, 7, 2)}


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("room", [0, 20_000, "the database"])
def test_a_full_disk_is_a_message_and_loses_nothing(ann, key, version, data_folder, room):
    import resource

    other, large = inputs_of(small_portfolio(6000)), version.model_copy(update={"name": "Second"})
    other.portfolio.table(SPEC.reading)
    room = (data_folder / "projects.sqlite").stat().st_size if room == "the database" else room
    files = set(data_folder.rglob("*"))
    for save in (
        lambda: ann.save(key, 1, SPEC, inputs=other),
        lambda: ann.add_version(key, large),
        lambda: ann.create("New", SPEC, other),
    ):

        def within_the_limit(save=save):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
            save()

        assert in_a_child(within_the_limit) == 3
        assert whole(ann, key) == (1500, None, 1)
    assert {path for path in data_folder.rglob("*") if "journal" not in path.name} == files


def test_an_archive_carries_everything_but_the_sharing(ann, key):
    ann.share(key, "eve@example.com", "edit")
    bob = Projects(Disk(), "bob")
    copy = read_archive(bob, archive_of(ann, key), "motor.zip")
    pd.testing.assert_frame_equal(reopened(bob, copy).premiums, reopened(ann, key).premiums)
    assert bob.version(copy, "First") == ann.version(key, "First")
    assert bob.history(copy)[:-1] == ann.history(key)
    assert (bob.open(copy).notes, bob.sharing(copy)) == ("A note", ({}, None))


def test_an_archive_without_the_policies_has_none(ann, key):
    content = archive_of(ann, key, with_data=False)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert archive.namelist() == ["project.json"]
        assert b"SECRET" not in archive.read("project.json")
    copy = read_archive(ann, content, "motor.zip")
    assert (ann.open(copy).name, ann.open(copy).spec, len(ann.versions(copy))) == (
        "Motor (2)",
        SPEC,
        1,
    )


def edited(change):
    def rewrite(content):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        index = json.loads(files["project.json"])
        change(files, index)
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as archive:
            for name, held in (files | {"project.json": json.dumps(index)}).items():
                archive.writestr(name, held)
        return stream.getvalue()

    return rewrite


PICTURE = json.dumps({"data": [], "layout": {"images": [{"source": "elsewhere.png"}]}})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "damaged or incomplete"),
        (lambda content: content[:200] + b"x" * 20 + content[220:], "damaged"),
        (lambda content: b"id,claims", "not a project file"),
        (edited(lambda files, index: index.update(format_version=3)), "Upgrade Tariff Workbench"),
        (edited(lambda files, index: index.update(spec_toml="format_version = 9")), "Upgrade"),
        (edited(lambda files, index: index.pop("history")), "damaged. In history"),
        (edited(lambda files, index: files.update({"../outside": b""})), "outside its folder"),
        (edited(lambda files, index: files.update({"/outside": b""})), "outside its folder"),
        (
            edited(
                lambda files, index: index["manifest"]["tables"]["portfolio"].update(table="../x")
            ),
            "damaged",
        ),
        (edited(lambda files, index: files.pop(min(files))), "is missing"),
        (edited(lambda files, index: files.update({min(files): b"other"})), "has been changed"),
        (
            edited(lambda files, index: index["versions"][0].update(tariff_json="{")),
            "not valid JSON",
        ),
        (
            edited(lambda files, index: index["versions"][0].update(charts={"A": [PICTURE]})),
            "plain drawing",
        ),
    ],
)
def test_a_bad_archive_is_refused_and_leaves_nothing(ann, key, data_folder, damage, message):
    files = set(data_folder.rglob("*"))
    with pytest.raises(InputError, match=message):
        read_archive(ann, damage(archive_of(ann, key)), "motor.zip")
    assert (len(ann.entries()), set(data_folder.rglob("*"))) == (1, files)


def test_a_damaged_or_newer_data_folder_is_refused(ann, key, data_folder):
    next((data_folder / "projects" / key).glob("*.parquet")).write_bytes(b"rubbish")
    with pytest.raises(InputError, match="file of the project is damaged"):
        reopened(ann, key)
    with closing(sqlite3.connect(data_folder / "projects.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match="Upgrade Tariff Workbench"):
        ann.entries()
    (data_folder / "projects.sqlite").write_bytes(b"rubbish" * 1000)
    with pytest.raises(InputError, match="sqlite is damaged"):
        ann.entries()


@pytest.mark.parametrize("sample", FORMATS, ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore::pricing_core.PricingWarning")
def test_every_stored_format_opens_whole(sample, tmp_path):
    policies = pd.read_csv(sample / "policies.csv")
    expected = policies.pop("expected").tolist()
    assert (
        Tariff.load(sample / "tariff.json").score(policies)["commercial_premium"].tolist()
        == expected
    )
    projects = Projects(Disk(shutil.copytree(sample / "folder", tmp_path / "folder")), "local user")
    (stored,) = projects.entries()
    assert projects.sharing(stored.id)[0] == {"viewer@example.com": "view"}
    for key in (stored.id, read_archive(projects, (sample / "project.zip").read_bytes(), "sample")):
        version = projects.version(key, "First")
        assert version.spec == Spec.load(sample / "spec.toml")
        assert version.tariff.score(policies)["commercial_premium"].tolist() == expected
        assert (
            version.quoter().quote({q.column: q.typical for q in version.questions}).premium > 100
        )
        assert projects.open(key).notes == "A note"
        saved = projects.open(key)
        run = open_run(Inputs.restored(saved.manifest, saved.fetch), saved.spec)
        refitted = run.premiums["commercial_premium"]
        assert refitted[: len(expected)].tolist() == pytest.approx(expected, rel=0.01)


def test_two_versions_are_compared_and_one_is_carried_to_new_data(inputs, version):
    dearer = SPEC.replace(
        commercial={"trend": 0.1}, frequency={"alpha": version.spec.frequency.alpha}
    )
    second = version_of(inputs, dearer, "Second")
    assert changed_settings(version.spec, second.spec).to_numpy().tolist() == [
        ["commercial.trend", "0", "0.1"]
    ]
    lines = changed_relativities(version.tables, second.tables)
    assert lines[lines["change"] != 0]["class"].tolist() == ["trend"]
    fitted = TariffFit.of(inputs.prepare(SPEC), SPEC)
    assert between_tariffs(
        fitted.sold, ("a", version.tariff), ("b", second.tariff)
    ).change == pytest.approx(0.1)

    spec = version.spec_for_new_data(same_cuts=True)
    next_year = TariffFit.of(inputs_of(small_portfolio(3000, seed=5)).prepare(spec), spec).tariff
    assert [t.labels for t in next_year.frequency.tables] == [
        t.labels for t in version.tariff.frequency.tables
    ]


def test_the_first_folder_gains_what_the_second_has_and_the_second_keeps_it(tmp_path):
    old, new = (
        Projects(Disk(shutil.copytree(FORMATS[at] / "folder", tmp_path / str(at))), "local user")
        for at in (0, 3)
    )
    (entry,), (sample,) = old.entries(), new.entries()
    imported = read_archive(new, (FORMATS[3] / "project.zip").read_bytes(), "sample")
    for key in (sample.id, imported):
        evidence = new.validations(key)["sample"]
        assert new.version(key, "First").evidence == evidence
        assert Spec.from_toml(new.specs(key)[0]).frequency.alpha == 5
    past, spec = old.history(entry.id), old.open(entry.id).spec
    old.keep_validation(entry.id, "mine", evidence)
    old.save(entry.id, entry.revision, changed := spec.replace(labels={"currency": "EUR"}))
    assert (old.history(entry.id)[:-1], old.validations(entry.id)) == (past, {"mine": evidence})
    assert Spec.from_toml(old.specs(entry.id)[len(past)]) == changed
