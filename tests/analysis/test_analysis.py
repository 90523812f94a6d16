"""The tables behind the charts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pricing_core.analysis import comparison, effects, observed
from pricing_core.analysis.groups import grouped
from pricing_core.analysis.laws import count_laws
from tests.helpers import fit_of, portfolio_of, spec_of


def test_one_way_by_hand():
    frame = pd.DataFrame(
        {"exposure": [0.5, 1.5, 2], "claims": [1, 3, 0], "amount": [100, 500, 0], "x": list("aab")}
    )
    levels = observed.one_way(fit_of(frame).portfolio, "x")
    measures = levels[["exposure", "frequency", "severity", "burning_cost"]]
    np.testing.assert_array_equal(measures, [[2, 2, 150, 300], [2, 0, np.nan, 0]])


def test_two_way_equals_pandas(policies):
    cells = observed.two_way(fit_of(policies).portfolio, "cover", "fuel")
    sums = policies.groupby(["fuel", "cover"])[["claims", "exposure"]].sum()
    assert list(zip(cells["down"], cells["across"], strict=True)) == list(sums.index)
    np.testing.assert_allclose(cells["frequency"], sums["claims"] / sums["exposure"])


def test_bands_hold_what_their_labels_say(policies):
    levels = grouped(fit_of(policies).portfolio, "age", most=14)
    ages = policies["age"].groupby(np.array(levels.labels)[levels.codes]).agg(["min", "max"])
    assert ages.loc["20 to 24"].tolist() == [20, 24]
    assert (ages.loc["<20", "max"], ages.loc["75+", "min"]) == (19, 75)


def test_each_bin_of_a_distribution_holds_its_own_rows(policies):
    portfolio = fit_of(policies).portfolio
    counts = observed.count_distribution(portfolio).set_index("level")["share"]
    expected = policies["claims"].astype(str).value_counts(normalize=True)
    assert counts.to_dict() == pytest.approx(expected.to_dict())

    years = observed.exposure_distribution(portfolio)
    inside = [
        policies["exposure"].between(low, high, "right").mean() for low, high, _ in years.to_numpy()
    ]
    assert years["share"].tolist() == pytest.approx(inside)
    assert sum(inside) == pytest.approx(1)

    sizes, paid = observed.amount_distribution(portfolio), policies[policies["claims"] > 0]
    average, claims = paid["amount"] / paid["claims"], paid["claims"]
    below = [claims[average <= high * (1 + 1e-12)].sum() / claims.sum() for high in sizes["high"]]
    assert sizes["share"].cumsum().tolist() == pytest.approx(below)


def test_steps_are_centred_like_the_smooth(policies):
    model = fit_of(policies, spec_of(["s(age)"], frequency={"alpha": 10})).cover["frequency"]
    steps = effects.steps(model, model.gam.continuous("smooth")[0])
    step = steps["relativity"].to_numpy()[
        np.searchsorted(steps["low"], policies["age"], "right") - 1
    ]
    assert len(steps) > 2
    assert np.log(step).mean() == pytest.approx(0, abs=1e-12)


def test_differences_by_factor_equal_pandas(policies):
    fitted = fit_of(policies)
    gaps = (fitted.premiums["glm_premium"] / fitted.premiums["gam_premium"] - 1).groupby(
        policies["cover"]
    )
    levels = comparison.differences_by(fitted, "cover")
    np.testing.assert_allclose(levels["upper"] - 1, gaps.mean() + 2 * gaps.std())


def test_a_developed_claim_is_still_one_claim(policies):
    portfolio = portfolio_of(policies)
    developed = replace(portfolio, claims=portfolio.claims * 1.05)
    assert observed.count_distribution(developed).equals(observed.count_distribution(portfolio))
    assert count_laws(developed)[1]["observed"].equals(count_laws(portfolio)[1]["observed"])
