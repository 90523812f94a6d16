"""The total's distribution by FFT, against simulation and closed forms."""

import numpy as np
import pytest
from scipy import stats

from pricing_core.analysis import risk
from pricing_core.models.families import Gamma
from tests.helpers import fit_of, small_portfolio, spec_of

SCENARIOS = 40_000
LEVELS = np.array([0.05, 0.5, 0.95, 0.99])


def simulate(fitted, rng):
    """Total losses under the GLM, claim by claim."""
    premiums, exposure = fitted.premiums, fitted.portfolio.exposure
    fits = {name: model.glm.statistics for name, model in fitted.cover.items()}
    if "loss" in fits:
        power, phi, mean = (
            fits["loss"].family.shape,
            fits["loss"].dispersion,
            premiums["glm_premium"].to_numpy(),
        )
        counts = rng.poisson(
            exposure * mean ** (2 - power) / phi / (2 - power), (SCENARIOS, len(mean))
        )
        return rng.gamma(
            counts * (2 - power) / (power - 1), phi * (power - 1) * mean ** (power - 1)
        ).sum(axis=1)
    rates, fit = np.tile(premiums["glm_frequency"] * exposure, (SCENARIOS, 1)), fits["frequency"]
    if fit.family.shape_name:
        rates *= rng.gamma(fit.family.shape, 1 / fit.family.shape, rates.shape)
    elif fit.dispersion > 1:
        rates = rng.gamma(rates / (fit.dispersion - 1), fit.dispersion - 1)
    counts = rng.poisson(rates)
    mean = np.repeat(np.tile(premiums["glm_severity"], SCENARIOS), counts.ravel())
    phi = fits["severity"].dispersion
    sizes = {
        "gamma": lambda: rng.gamma(1 / phi, mean * phi),
        "lognormal": lambda: rng.lognormal(np.log(mean) - phi / 2, np.sqrt(phi)),
        "inverse_gaussian": lambda: rng.wald(mean, 1 / phi),
    }[fitted.resolved_spec.severity.family]()
    return np.bincount(np.repeat(np.arange(SCENARIOS), counts.sum(axis=1)), sizes, SCENARIOS)


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"frequency": {"family": "negative_binomial"}, "severity": {"family": "lognormal"}},
        {"frequency": {"family": "quasi_poisson"}, "severity": {"family": "inverse_gaussian"}},
        {"loss": {"terms": ["cover"]}},
    ],
)
def test_fft_equals_simulation(sections):
    frame = small_portfolio(200)
    frame[["claims", "amount"]] = frame[["claims", "amount"]].mul(
        1 + 3 * (frame["id"] % 5 == 0), axis=0
    )
    fitted = fit_of(frame, spec_of(["cover", "linear(age)"], ["linear(age)"], **sections))
    total, simulated = (
        risk.total_losses(fitted)["GLM"],
        simulate(fitted, np.random.default_rng(0)),
    )
    assert total.mean == pytest.approx(fitted.premium_totals()["glm_total"], rel=1e-5)
    # Within four standard errors of the simulation.
    at_risk = total.value_at_risk(LEVELS)
    below = (simulated[:, None] <= at_risk).mean(axis=0)
    assert (np.abs(below - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / SCENARIOS)).all()
    beyond = np.maximum(simulated[:, None] - at_risk, 0) / (1 - LEVELS)
    gaps = np.abs(at_risk + beyond.mean(axis=0) - total.tail_value_at_risk(LEVELS))
    assert (gaps < 4 * beyond.std(axis=0) / np.sqrt(SCENARIOS)).all()


def test_without_amounts_the_total_is_a_poisson_count(policies):
    total = risk.total_losses(fit_of(policies.drop(columns="amount")))["GAM"]
    assert (
        total.value_at_risk(LEVELS).tolist()
        == stats.poisson.ppf(LEVELS, policies["claims"].sum()).tolist()
    )


@pytest.mark.parametrize("claims", [0.5, 1e3, 5e6])
def test_moments_hold_for_any_size_of_portfolio(claims):
    total = risk.compound(
        np.array([claims]), np.zeros(1), np.array([1000.0]), risk.SizeLaw(Gamma(), 2.0)
    )
    assert total.mean == pytest.approx(1000 * claims, rel=1e-5)
    assert total.deviation == pytest.approx(1000 * np.sqrt(3 * claims), rel=0.02)
