"""What a tariff is signed on: the health list, the judgements, the report and the story."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

from pricing_core import Spec, fit
from pricing_core.export.report import report_html
from pricing_core.runs.covers import open_run
from pricing_core.runs.health import TOPICS, health
from pricing_core.runs.inputs import Inputs
from pricing_core.runs.judgements import judgements
from pricing_core.runs.story import Story, drivers
from tests.helpers import small_portfolio, spec_of

FRAME = small_portfolio(6000).assign(paid=1200.0)
LABELS = {
    "currency": "EUR",
    "columns": {"age": "Driver’s age", "cover": "Formula"},
    "levels": {"cover": {"A": "Basic", "B": "Plus", "C": "Full"}},
}
CHANGE = {"factor": "cover", "relativities": {"C": 0.5}, "reason": "A <campaign>"}
PLAIN = spec_of(
    ["cover", "s(age)"],
    ["s(age)"],
    commercial={"fixed_expense": 20, "changes": [CHANGE], "impact": {"current_premium": "paid"}},
)
SPEC = PLAIN.replace(
    labels=LABELS,
    validation={"tariff": "sold", "challengers": []},
    report={
        "author": "A. N. Actuary",
        "summary": "For April.",
        "comments": {"age": "As <last> year"},
    },
)


def run_of(spec, frame=FRAME):
    return open_run(Inputs.of(frame), spec)


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    result, folder = fit(FRAME, SPEC), tmp_path_factory.mktemp("signed")
    result.save(folder)
    return result, folder


def test_findings_are_ranked_by_the_premium_at_stake():
    run = run_of(PLAIN.replace(labels=LABELS | {"units": {"agee": "years"}}))
    found = {finding.topic: finding for finding in health(run)}
    amounts = [finding.at_stake or 0 for finding in health(run)]
    assert amounts == sorted(amounts, reverse=True)
    manual = found[TOPICS["manual"]]
    assert (manual.factor, manual.text) == ("cover", "“Formula”. Fixed: Full = 0.5.")
    with_it, without = (
        own.premiums["commercial_premium"]
        for own in (run, run_of(PLAIN.replace(commercial={"changes": []})))
    )
    moved = np.average(np.abs(with_it / without - 1), weights=FRAME["exposure"])
    assert manual.share == pytest.approx(moved, rel=0.05)
    assert "no column “agee” to label. Did you mean" in found[TOPICS["labels"]].text
    assert TOPICS["untried"] in found


def test_a_tariff_that_cannot_be_sold_is_a_finding():
    gone = {"factor": "age", "relativities": {"under 3": 2}}
    (first, *_) = health(run_of(PLAIN.replace(commercial={"changes": [gone]})))
    assert (first.topic, first.share) == (TOPICS["unsold"], 1)


def test_only_a_persons_choices_are_judgements():
    default = run_of(Spec(method="recommended"), FRAME.drop(columns="paid"))
    assert not judgements(default)
    assert not judgements(default.with_spec(default.resolved_spec))
    tuned = PLAIN.replace(frequency={"classes": {"age": {"cuts": [30, 60]}}}, labels=LABELS)
    said = [judgement.text for judgement in judgements(run_of(tuned))]
    assert said[0].startswith("Formula. Fixed: Full = 0.5.")
    assert said[0].endswith("Reason: A <campaign>.")
    assert any("Driver’s age" in text and "30" in text for text in said)


def test_the_first_page_holds_the_runs_own_figures(signed):
    result, folder = signed
    html = (folder / "report.html").read_text("utf-8")
    first = unescape(re.sub("<[^>]*>", "", html.split('id="sign">')[1].split("</section>")[0]))
    total = result.premiums["commercial_premium"] @ FRAME["exposure"]
    change = total / (1200 * FRAME["exposure"].sum()) - 1
    for words in (
        "For April.",
        "2 rating factors: Driver’s age, Formula",
        f"Total premium EUR {total:,.0f}",
        f"Change in total {change:+.1%}".replace("-", "−"),
        "fitted again as it is sold",
        "which flatters the tariff",
        "A manual change moves premium",
        "Reason: A <campaign>",
        "Prepared by A. N. Actuary",
    ):
        assert words in first


def test_the_contents_lead_to_a_page_for_each_factor(signed):
    html = (signed[1] / "report.html").read_text("utf-8").split("<script>")[0]
    assert set(re.findall('href="#(.*?)"', html)) <= set(re.findall('id="(.*?)"', html))
    pages = re.findall(r'id="factor-\d+">\s*<h2>(.*?)</h2>(.*?)</section>', html, re.S)
    assert [title for title, _ in pages] == ["1. Driver’s age", "2. Formula"]
    assert "As &lt;last&gt; year" in pages[0][1]
    assert "<td>Basic</td>" in pages[1][1]
    assert not re.search(r"[-−]0\.0%", html)


def test_without_a_validation_the_report_says_so():
    assert "has not been tried on unseen policies" in report_html(run_of(spec_of(["cover"])))


def test_labels_change_no_price_and_no_name_that_a_program_reads(signed):
    result, folder = signed
    assert fit(FRAME, PLAIN).premiums.equals(result.premiums)
    prices = pd.read_csv(folder / "price_list.csv").query("factor == 'cover'")
    assert prices["class"].tolist() == ["A", "B", "C"]
    assert prices["class_label"].tolist() == ["Basic", "Plus", "Full"]
    assert "-- cover: Formula; A = Basic" in (folder / "tariff.sql").read_text("utf-8")
    spec = spec_of(["cover"], review={"start": "current_classes", "step": 0})
    again = fit(FRAME, spec.replace(commercial={}), current=folder / "price_list.csv")
    assert again.summary["indication"]["current_premium"] == pytest.approx(
        result.premiums["commercial_premium"] @ FRAME["exposure"]
    )


def test_the_story_is_the_sold_tariffs():
    run = run_of(SPEC)
    story, premiums = Story.of(run), run.premiums["commercial_premium"]
    assert story.average == pytest.approx(np.average(premiums, weights=FRAME["exposure"]))
    assert story.change == pytest.approx(story.average / 1200 - 1)
    full = FRAME["cover"] == "C"
    (group,) = (group for group in story.falling if group.level == "C")
    mean = np.average(premiums[full], weights=FRAME["exposure"][full])
    assert group.change == pytest.approx(mean / 1200 - 1)
    risks = pd.DataFrame([example.risk for example in story.examples])
    scored = run.tariff.score(risks)["commercial_premium"].tolist()
    assert scored == sorted(scored) == pytest.approx([own.premium for own in story.examples])
    found = drivers(run.tariff.commercial, run.spec.labels).set_index("factor")
    assert found.loc["Formula", ["cheapest", "dearest"]].tolist() == ["Full", "Plus"]


@pytest.mark.parametrize("balance", [True, False])
def test_a_total_that_the_sold_tariff_balances_has_nothing_at_stake(balance):
    severity = {"large_loss_threshold": 1500, "family": "lognormal", "retransform": "normal"}
    spec = spec_of(["cover"], severity=severity, commercial={"balance": balance})
    (found,) = (f for f in health(run_of(spec)) if f.topic == TOPICS["balance"])
    assert (found.at_stake is None) == balance
