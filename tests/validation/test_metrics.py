"""Measures of fit and lift."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics as sk

from pricing_core.spec.cover import BY_QUANTITY
from pricing_core.validation.metrics import (
    Observed,
    measures,
    minimax,
    ratio_gini,
    ratio_ginis,
)
from pricing_core.validation.verdict import verdict


def observed(actual, weights, quantity="premium"):
    actual = np.asarray(actual, float)
    return Observed(
        BY_QUANTITY[quantity], np.ones(len(actual), bool), actual, np.asarray(weights, float)
    )


def losses(size, seed=0):
    """Losses, exposures, the true rate, and a tariff of five classes."""
    rng = np.random.default_rng(seed)
    rate, exposure = rng.lognormal(-1.5, 0.6, size), rng.uniform(0.2, 1, size)
    amounts = rng.gamma(rng.poisson(rate * exposure), 1.0)
    return amounts, exposure, rate, np.exp(np.log(rate * rng.lognormal(0, 0.3, size)).round())


def test_a_small_case_by_hand():
    # At 1/2 and 3/4, the concentration curve is 1/8 and 3/8, and the Lorenz curve 1/5 and 1/2.
    found = measures(observed([0, 1, 2, 5], [1, 1, 1, 1]), np.array([1.0, 1, 3, 5]))
    concentration = 1 / 32 + 1 / 16 + 11 / 64
    lorenz = 1 / 20 + 7 / 80 + 3 / 16
    assert found["icc"] == pytest.approx(concentration)
    assert found["gini"] == pytest.approx(1 - 2 * concentration)
    assert found["abc"] == pytest.approx(concentration - lorenz)
    assert (found["re"], found["mae"], found["rmse"]) == pytest.approx((-0.25, 0.5, 0.5**0.5))


def test_a_ratio_gini_by_hand():
    # In order of the ratio, the benchmark's shares are 1/2, 3/4 and the losses' 0, 1/4.
    gini = ratio_gini(observed([3, 0, 1], [1, 1, 1]), np.array([1.0, 2, 1]), np.array([3.0, 1, 1]))
    assert gini.value == pytest.approx(1 - 2 * (1 / 32 + 5 / 32))


@pytest.mark.parametrize(
    ("quantity", "power"), [("frequency", 1), ("severity", 2), ("premium", 1.5)]
)
def test_measures_are_scikit_learns(quantity, power):
    amounts, weights, rate, _ = losses(500)
    amounts += quantity == "severity"
    found, y = measures(observed(amounts, weights, quantity), rate), amounts / weights
    deviance = sk.mean_tweedie_deviance(y, rate, sample_weight=weights, power=power)
    pair, by = ((y, rate), weights) if quantity == "severity" else ((amounts, rate * weights), None)
    assert found["deviance"] == pytest.approx(deviance)
    assert found["rmse"] == pytest.approx(sk.root_mean_squared_error(*pair, sample_weight=by))
    assert found["mae"] == pytest.approx(sk.mean_absolute_error(*pair, sample_weight=by))


def test_gini_of_a_yes_or_no_is_the_rescaled_auc():
    amounts, _, _, tariff = losses(2000)
    hit = amounts > 0
    expected = (2 * sk.roc_auc_score(hit, tariff) - 1) * (1 - hit.mean())
    assert measures(observed(hit, np.ones(2000)), tariff)["gini"] == pytest.approx(expected)


@given(st.integers(0, 1000))
def test_row_order_does_not_matter_despite_ties(seed):
    amounts, weights, rate, tariff = losses(300, seed)
    order = np.argsort(amounts)
    first, second = observed(amounts, weights), observed(amounts[order], weights[order])
    assert measures(first, tariff) == pytest.approx(measures(second, tariff[order]), rel=1e-9)
    # A multiple of a tariff ranks nothing, however its products are rounded.
    assert ratio_gini(second, rate[order], rate[order] * 1.1).value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("tied", "years"), [(False, 1), (True, 1), (True, 3)])
def test_the_standard_error_agrees_with_a_bootstrap(tied, years):
    amounts, weights, rate, tariff = (np.repeat(values, years) for values in losses(3000))
    benchmark, alternative = (np.ones(len(rate)), tariff) if tied else (tariff, rate)
    holders, rng = np.repeat(np.arange(3000, dtype=np.int32), years), np.random.default_rng(1)
    draws = []
    for _ in range(400):
        rows = np.repeat(
            np.arange(len(rate)),
            np.bincount(rng.integers(3000, size=3000), minlength=3000)[holders],
        )
        draws.append(
            ratio_gini(
                observed(amounts[rows], weights[rows]), benchmark[rows], alternative[rows]
            ).value
        )
    error = ratio_gini(observed(amounts, weights), benchmark, alternative).std_error(holders)
    assert error == pytest.approx(np.std(draws), rel=0.15)


def test_the_truth_is_the_minimax_choice_and_the_verdict_says_so():
    amounts, weights, rate, tariff = losses(40_000)
    found, holders = observed(amounts, weights), np.arange(40_000, dtype=np.int32)
    models = {"flat": np.full(40_000, rate.mean()), "glm": tariff, "gam": rate}
    assert minimax(ratio_ginis(found, models))["benchmark"].tolist() == ["gam", "glm", "flat"]
    flat, glm, gam = (found.deviances(values).sum() for values in models.values())
    said = verdict(found, models, holders)
    assert said.low < said.kept == pytest.approx((flat - glm) / (flat - gam))
    assert said.kept < said.high < 1
    assert f"keeps {said.kept:.0%}" in said.text
