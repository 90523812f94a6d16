"""One factor: its profile, the previews of its sliders, its controls, and what they move."""

import numpy as np
import pytest

from pricing_core import InputError, Spec
from pricing_core.analysis import previews
from pricing_core.analysis.gaps import gap
from pricing_core.analysis.rates import MAP, Rates
from pricing_core.analysis.standing import Standing
from pricing_core.spec.commercial import Change
from pricing_core.stages import tuning
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.terms import Term
from tests.helpers import fit_of, small_portfolio, spec_of

AGE, COVER = {"frequency": Term.parse("s(age)")}, {"frequency": Term.parse("cover")}
FRAME = small_portfolio(8000)


@pytest.fixture(scope="module")
def paper():
    return fit_of(FRAME, spec_of(["cover", "s(age)"], ["s(age)"]))


@pytest.fixture(scope="module")
def recommended():
    return fit_of(FRAME, Spec(method="recommended"))


def refit(fitted, spec):
    return TariffFit(fitted.portfolio, spec, fitted.cache)


def test_alone_a_factors_observed_relativity_is_its_one_way_ratio():
    rates = Rates(fit_of(FRAME, spec_of(["cover"])), "frequency")
    sums = FRAME.groupby("cover")[["claims", "exposure"]].sum()
    logs = np.log(sums["claims"] / sums["exposure"])
    expected = np.exp(logs - np.average(logs, weights=sums["exposure"])).tolist()
    profile = rates.profile("cover")
    assert profile.cells["exposure"].tolist() == pytest.approx(sums["exposure"].tolist())
    for frame in (profile.observed, profile.cells, rates.steps("cover")):
        assert frame["relativity"].tolist() == pytest.approx(expected, rel=1e-6)


def test_observed_allows_for_the_other_factors():
    young = FRAME.assign(young=np.where(FRAME["age"] < 30, "yes", "no"))
    rates = Rates(fit_of(young, spec_of(["cover", "s(age)"])), "frequency")
    one_way = rates.averages("young")["observed"]
    assert one_way[1] / one_way[0] > 1.3
    assert rates.profile("young").observed["relativity"].tolist() == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize(("quantity", "column"), [("frequency", "claims"), ("premium", "amount")])
def test_observed_against_fitted_are_means_of_the_policies(paper, quantity, column):
    priced = paper.premiums[f"glm_{quantity}"].to_numpy() * FRAME["exposure"]
    sums = FRAME.assign(tariff=priced * FRAME[column].sum() / priced.sum()).groupby("cover").sum()
    found = Rates(paper, quantity).averages("cover")
    assert found["observed"].tolist() == pytest.approx((sums[column] / sums["exposure"]).tolist())
    assert found["tariff"].tolist() == pytest.approx((sums["tariff"] / sums["exposure"]).tolist())


def test_the_steps_are_the_tariffs_own_and_factors_rank_by_importance(paper):
    rates = Rates(paper, "frequency")
    (table,), steps = rates.factors["age"].parts, rates.steps("age")
    assert tuple(steps["low"][1:]) == table.rule.cuts
    ratios = steps["relativity"] / table.relativities
    assert np.ptp(ratios) < 1e-12
    assert list(rates.factors)[:2] == ["age", "cover"]
    assert not rates.factors["fuel"].terms


def test_a_value_on_a_cut_counts_in_the_class_above_it():
    frame = FRAME.assign(age=FRAME["age"] / 10)
    cuts = {"age": {"cuts": [age / 10 for age in range(20, 76)]}}
    rates = Rates(
        fit_of(frame, spec_of(["s(age)"]).replace(frequency={"classes": cuts})), "frequency"
    )
    steps = rates.steps("age")
    logs = np.log(steps["relativity"].to_numpy())[
        steps["low"].searchsorted(frame["age"], "right") - 1
    ]
    assert np.average(logs, weights=frame["exposure"]) == pytest.approx(0, abs=1e-12)


def test_under_the_papers_method_every_preview_is_what_a_refit_gives(paper):
    model, term = paper.cover["frequency"], AGE["frequency"]
    grid = previews.alphas(model)[::4]
    for alpha, count in zip(
        grid, previews.counts_by_alpha(model, term, grid, own=False), strict=True
    ):
        cuts = model.with_settings(alpha=alpha).glm.rules[term].cuts
        assert previews.partition(model, term, count) == cuts


@pytest.mark.parametrize("method", ["paper", "recommended"])
def test_every_count_on_a_slider_can_be_had(request, method):
    fitted = request.getfixturevalue(method)
    counts = previews.counts(fitted.cover["frequency"], AGE["frequency"])
    for count in (counts[1], counts[len(counts) // 2], counts[-1]):
        model = refit(fitted, tuning.with_classes(fitted, AGE, count=count)).cover["frequency"]
        assert previews.count_now(model, AGE["frequency"]) == count


@pytest.mark.parametrize("method", ["paper", "recommended"])
def test_the_previews_of_zones_are_the_zones(small_demo, method):
    spec = spec_of(["s(longitude, latitude)"], method=method, columns=small_demo.spec.columns)
    fitted = fit_of(small_demo.policies, spec, small_demo.boundaries)
    shapes = previews.zonings(fitted.cover["frequency"])
    for count in (2, 5):
        rates = Rates(refit(fitted, fitted.spec.replace(frequency={"zones": count})), "frequency")
        assert rates.zones()[0].tolist() == shapes[count][0].tolist()
        assert rates.factors[MAP].terms


def test_a_factor_goes_out_and_comes_back(recommended):
    terms = Rates(recommended, "premium").factors["age"].terms
    out = refit(recommended, tuning.without_factor(recommended, terms))
    assert not Rates(out, "premium").factors["age"].parts
    back = refit(out, tuning.with_factor(out, list(terms), "age"))
    np.testing.assert_allclose(
        back.premiums["glm_premium"], recommended.premiums["glm_premium"], 1e-4
    )


def test_levels_are_grouped_and_parted(paper):
    joined = refit(paper, tuning.with_group(paper, COVER, ["A", "C"], joined=True))
    steps = Rates(joined, "frequency").steps("cover")["relativity"]
    assert steps[0] == steps[2] != steps[1]
    assert tuning.with_group(joined, COVER, ["A", "C"], joined=False) == paper.completed_spec


def test_a_base_class_moves_no_premium(paper):
    (table,) = Rates(paper, "frequency").factors["age"].parts
    moved = refit(paper, tuning.with_base(paper, table, table.labels[0]))
    assert Rates(moved, "frequency").factors["age"].parts[0].relativities[0] == 1
    assert Standing.of(moved).since(Standing.of(paper)).typical < 1e-7


def test_a_held_class_keeps_its_cuts_when_alpha_moves(paper):
    factor = Rates(paper, "premium").factors["age"]
    label = factor.parts[0].labels[0]
    spec = tuning.with_change(paper, factor.terms, Change(factor="age", relativities={label: 1.1}))
    held = refit(paper, spec.replace(frequency={"alpha": 950}))
    assert Rates(held, "premium").factors["age"].parts[0].relativities[0] == pytest.approx(1.1)


def test_a_change_is_measured_in_deviance_and_in_premiums(paper):
    after = refit(paper, tuning.with_classes(paper, AGE, cuts=[40]))
    moved = Standing.of(after).since(Standing.of(paper))
    was, now = (fitted.cover["frequency"].glm.statistics for fitted in (paper, after))
    assert moved.deviance == {"frequency": pytest.approx(now.deviance - was.deviance)}
    assert moved.parameters == round(now.edf - was.edf) < 0
    old, new = (fitted.premiums["glm_premium"].to_numpy() for fitted in (paper, after))
    change = new / old * (old @ FRAME["exposure"]) / (new @ FRAME["exposure"]) - 1
    assert moved.typical == pytest.approx(np.average(np.abs(change), weights=FRAME["exposure"]))
    assert (moved.lowest, moved.highest) == pytest.approx((change.min(), change.max()))


def test_a_gap_is_found_where_one_is_made_and_nowhere_else(paper):
    def gaps(fitted):
        rates = Rates(fitted, "frequency")
        return {name: found for name, f in rates.factors.items() if (found := gap(rates, f))}

    assert not gaps(paper)
    assert list(gaps(refit(paper, tuning.with_classes(paper, AGE, cuts=[50])))) == ["age"]
    (missed,) = gaps(refit(paper, tuning.without_factor(paper, COVER))).values()
    assert (missed.worst, missed.ratio) == ("A", pytest.approx(1.26, abs=0.08))


def test_the_blanks_cannot_be_the_base():
    fitted = fit_of(FRAME.assign(age=FRAME["age"].mask(FRAME.index < 800)), spec_of(["s(age)"]))
    (table,) = Rates(fitted, "frequency").factors["age"].parts
    with pytest.raises(InputError, match="blanks cannot be the base"):
        tuning.with_base(fitted, table, table.labels[-1])


@pytest.mark.parametrize(
    ("severity", "asked", "expected"),
    [
        ([], [30, 61], [(30, 61), ()]),
        ([45], [30, 46, 60], [(30, 60), (46,)]),
        ([30], [31, 60], [(31, 60), (31,)]),
        ([45], [30, 45, 50, 60], [(30, 50, 60), (45, 50)]),
        ([45], [30, 60], [(30, 60), ()]),
    ],
)
def test_a_cut_of_the_premium_moves_in_the_models_that_have_it(paper, severity, asked, expected):
    cuts = {"frequency": [30, 60], "severity": severity}
    fitted = refit(
        paper, paper.spec.replace(**{n: {"classes": {"age": {"cuts": c}}} for n, c in cuts.items()})
    )
    spec = tuning.with_cuts(fitted, dict.fromkeys(cuts, AGE["frequency"]), asked)
    assert [model.classes["age"].cuts for model in (spec.frequency, spec.severity)] == expected


@pytest.mark.parametrize(("group", "free"), [(["A", "C"], [["A", "C"]]), (["B", "C"], [["A"]])])
def test_grouped_levels_are_held_together(paper, group, free):
    joined = refit(paper, tuning.with_group(paper, COVER, group, joined=True))
    assert tuning.held_together(Rates(joined, "premium").factors["cover"].parts[0]) == free
