"""Saved work, as a visitor meets it."""

import io
import shutil
from threading import Thread

import pytest

from pricing_core.projects.archive import write_archive
from pricing_core.projects.disk import Disk, Drafts
from pricing_core.projects.store import Projects
from pricing_core.runs.files import File
from pricing_core.runs.inputs import Inputs
from tests.helpers import SAMPLES, small_portfolio, spec_of

SPEC = ("spec.toml", spec_of(["cover", "s(age)"], ["cover"]).to_toml().encode())


def csv(frame, name="policies.csv"):
    return name, frame.to_csv(index=False).encode()


@pytest.fixture
def first(visit, policies):
    return visit().upload(Portfolio=csv(policies), Spec=SPEC)


def save_version(visitor):
    visitor.open("projects", projects_tab="Versions").app.session_state["projects_tab"] = "Versions"
    return visitor.click("Save version")


def test_a_refresh_comes_back_to_the_same_work(visit, first):
    before = first.open("factors").slide("α", 950.0).metrics
    again = visit(address={"project": first.work.project.id}).open("factors")
    assert (again.metrics, again.work.spec) == (before, first.work.spec)
    assert again.work.project.revision == first.work.project.revision


def test_tabs_of_one_project_share_its_policies_until_one_changes_them(visit, first):
    second = visit(address={"project": first.work.project.id}).open("factors")
    frames = [
        tab.work.inputs.portfolio.table(tab.work.spec.reading).frame for tab in (first, second)
    ]
    assert second.work.portfolio is first.work.portfolio
    assert frames[0] is frames[1]
    filtered = first.work.spec.replace(rows={"keep": "age > 30"})
    first.work.project.save(filtered)
    third = visit(address={"project": first.work.project.id}).open("factors")
    assert len(third.work.portfolio) < len(second.work.portfolio)


@pytest.mark.parametrize(
    ("choice", "alphas"), [("Load the saved", [950]), ("Keep this tab", [1, 950])]
)
def test_two_tabs_do_not_overwrite_each_other(visit, first, choice, alphas):
    second = visit(address={"project": first.work.project.id}).open("factors")
    first.open("factors").slide("α", 950.0)
    assert "changed in another tab" in second.slide("α", 1.0).errors
    assert not second.click(choice).errors
    projects = Projects(Disk(), "local user")
    assert sorted(projects.open(e.id).spec.frequency.alpha for e in projects.entries()) == alphas
    assert second.work.spec.frequency.alpha == alphas[0]


def test_a_tab_does_not_conflict_with_its_own_save(first, monkeypatch):
    project, store = first.work.project, Projects.save
    next_run = Thread(target=project.check)
    seen = []
    monkeypatch.setattr("app.saving.ConflictError", lambda: seen.append("conflict"))

    def slowly(*arguments, **changes):
        saved = store(*arguments, **changes)
        next_run.start()
        next_run.join(0.3)
        return saved

    monkeypatch.setattr(Projects, "save", slowly)
    project.save(None, notes="Changed")
    next_run.join()
    assert not seen


def test_a_stale_tab_saves_no_version(visit, first):
    project = first.work.project
    second = visit(address={"project": project.id})
    first.work.change("commercial", trend=0.1)
    assert "The project was changed" in save_version(second).errors
    assert not project.projects.versions(project.id)


def test_a_stored_project_that_a_check_now_stops_can_be_answered(visit, policies):
    policies.loc[0, ["exposure", "claims", "amount"]] = 181, 0, 0
    spec = spec_of(["cover"], columns={role: role for role in ("exposure", "claims", "amount")})
    spec = spec.replace(columns={"exposure_unit": "years"})
    projects = Projects(Disk(), "local user")
    key, _ = projects.create("Old", spec, Inputs(File("p", data=policies)))
    visitor = visit(address={"project": key})
    assert "181 years" in visitor.errors
    assert visitor.click("Leave these rows out").work.project.id == key
    assert projects.open(key).spec.frequency.terms == ("cover",)


def test_the_order_of_levels_is_asked_for_and_kept(visit, policies):
    sizes = policies["cover"].map({"A": "small", "B": "medium", "C": "large"})
    spec = spec_of(["cover"], frequency={"monotone": {"cover": "decreasing"}})
    files = {"Portfolio": csv(policies.assign(cover=sizes)), "Spec": ("s", spec.to_toml().encode())}
    visitor = visit().upload(**files)
    assert "under Order of levels" in visitor.open("smooth_effects").errors
    visitor.open("portfolio").widget("multiselect", "Its levels").set_value(["small", "medium"])
    assert "Give large a place" in visitor.click("Apply the order").errors
    visitor.widget("multiselect", "Its levels").set_value(["small", "medium", "large"])
    again = visit(address={"project": visitor.click("Apply the order").work.project.id})
    assert not again.open("smooth_effects").errors
    assert again.work.fitted().tariff.frequency.tables[0].labels == ("small", "medium", "large")


def test_work_goes_on_while_it_cannot_be_saved(visit, policies, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as disk:
        disk.setattr(Drafts, "put", full)
        visitor = visit().upload(Portfolio=csv(policies), Spec=SPEC)
        assert "No space left" in visitor.open("factors").slide("α", 950.0).errors
        assert visitor.charts
    assert not visitor.click("Try again").errors
    assert Projects(Disk(), "local user").open(visitor.work.project.id).spec.frequency.alpha == 950


def test_versions_are_compared_restored_and_presented(visit, first):
    save_version(first).work.change("commercial", trend=0.1)
    first.open("projects", projects_tab="Versions")
    assert first.app.dataframe[0].value["setting"].tolist() == ["Trend"]
    assert first.metrics["Pay more"] == "100.0%"
    first.app.session_state["projects_tab"] = "Versions"
    assert first.click("Restore").work.spec.commercial.trend == 0
    premium = first.open("quote").metrics["Premium"]

    project = first.work.project
    project.projects.set_link(project.id, active=True)
    viewer = visit(address={"view": project.projects.sharing(project.id)[1]})
    assert "Most customers pay between" in viewer.text
    assert "age matters most" in viewer.click("Next").text
    for step in ("Who pays more and less", "Example customers", "A quote"):
        assert not viewer.set("button_group", "Step", step).errors
    assert viewer.metrics["Premium, for a year"] == premium
    assert "work" not in viewer.app.session_state
    assert [button.label for button in viewer.app.button] == ["Back", "Next"]
    assert not [*viewer.app.text_input, *viewer.app.dataframe]
    project.projects.set_link(project.id, active=False)
    assert "withdrawn" in viewer.run().errors


def test_last_years_spec_is_applied_to_this_years_data(first):
    first.work.change("commercial", fixed_expense=25)
    save_version(first).open("portfolio").upload(Portfolio=csv(small_portfolio(seed=3), "next.csv"))
    first.click("Start a new project").open(
        "projects", projects_tab="All projects"
    ).app.session_state["projects_tab"] = "All projects"
    first.click("Apply")
    assert (first.work.project.name, first.work.spec.commercial.fixed_expense) == ("next.csv", 25)
    assert "Current total" in first.metrics


def test_a_project_without_its_policies_takes_new_ones(visit, first, policies):
    project, stream = save_version(first).work.project, io.BytesIO()
    write_archive(project.projects, project.id, stream, with_data=False)
    visitor = visit().open("projects")
    visitor.widget("file_uploader", "A project").set_value(
        ("p.zip", stream.getvalue(), "application/zip")
    )
    visitor.click("Upload the project")
    assert not any(
        visitor.open("projects", projects_tab=tab).errors
        for tab in ("Versions", "This project", "History")
    )
    visitor.open("portfolio").upload(Portfolio=csv(policies))
    assert visitor.work.spec == first.work.spec
    assert len(project.projects.versions(visitor.work.project.id)) == 1


def test_a_project_that_is_deleted_elsewhere_is_closed(first):
    first.work.project.projects.delete(first.work.project.id)
    assert "has been deleted" in first.open("explore").app.warning[0].value
    assert first.work is None


def test_a_version_of_the_first_format_is_still_presented(visit, data_folder):
    shutil.copytree(SAMPLES / "formats" / "1" / "folder", data_folder, dirs_exist_ok=True)
    (entry,) = Projects(Disk(), "local user").entries()
    viewer = visit(address={"present": entry.id})
    assert "Total premium" in viewer.metrics
    for step in ("What drives risk", "A quote", "The models"):
        assert viewer.set("button_group", "Step", step).charts
        assert not viewer.errors
