"""The Validation page, and its work in the background."""

from concurrent.futures import wait
from threading import Event

import pytest

from app.jobs import Job
from app.validating import reported
from pricing_core.validation import learners
from tests.helpers import spec_of

TABS = [
    "Overview",
    "Lift",
    "Ratio Gini",
    "Actual against expected",
    "Challengers",
    "By period",
    "Profiles",
]


def test_a_first_look_runs_by_itself_and_challengers_on_request(visit, small_demo, monkeypatch):
    monkeypatch.setattr(learners, "LEAF_SIZES", (50,))
    monkeypatch.setattr(learners, "TUNING_TREES", 2)
    monkeypatch.setattr(learners, "TREES", 20)
    frame = small_demo.policies.head(3000).assign(year=lambda rows: 2020 + rows.index % 2)
    spec = small_demo.spec.replace(
        columns={"period": "year"},
        frequency={
            "terms": ["cover", "s(bonus_malus)", "s(longitude, latitude)"],
            "zones": 3,
            "alpha": 10,
        },
        severity={"terms": ["cover"]},
    )
    visitor = visit(frame, spec, small_demo.boundaries).wait("validation")
    assert visitor.app.dataframe[0].value["model"].tolist() == [
        "Flat rate",
        "GLM on deciles",
        "Tariff (GLM)",
        "GAM",
    ]
    assert len(visitor.click("Add the challengers").wait("validation").app.dataframe[0].value) == 7
    for quantity in ("premium", "severity"):
        for tab in TABS:
            visitor.open("validation", validation_tab=tab, quantity_3=quantity)
            assert visitor.charts, tab
            assert not visitor.errors
    visitor.open("validation", validation_tab="Stability").click("Bootstrap")
    charts = visitor.wait("validation", validation_tab="Stability").charts
    assert "bonus_malus" in charts
    assert any(title.startswith("In the same zone") for title in charts)
    assert "boosting" in reported(visitor.work).validation.by_model()

    visitor.work.change("frequency", zones=2)
    assert reported(visitor.work).validation is None


@pytest.mark.parametrize("dropped", ["claims", "amount"])
def test_every_tab_works_with_only_counts_or_only_amounts(visit, policies, dropped):
    visitor = visit(policies.drop(columns=dropped).head(2000)).wait("validation")
    visitor.click("Add the challengers")
    assert not any(visitor.wait("validation", validation_tab=tab).errors for tab in TABS)
    found = reported(visitor.work).validation
    assert found.quantities == ["premium" if dropped == "claims" else "frequency"]
    assert visitor.metrics["Gini of the tariff"] == f"{found.by_model()['glm']['test']['gini']:.1%}"
    assert (
        "Importance: the cost of shuffling"
        in visitor.open("validation", validation_tab="Challengers").charts
    )


def test_too_few_claims_is_a_message(visit, policies):
    assert "too few claims" in visit(policies.head(100), spec_of()).wait("validation").errors


def test_a_job_can_be_stopped():
    reached = Event()

    def endless(progress):
        while True:
            reached.set()
            progress("Working", 0.5)

    job = Job.start("key", endless)
    assert reached.wait(60)
    assert (job.running, job.message) == (True, "Working")
    job.stopped.set()
    assert wait([job.future], 60).done
    assert (job.running, job.finished) == (False, False)
