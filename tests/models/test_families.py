"""Every family, by both engines."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from pricing_core import InputError, Tariff, fit
from pricing_core.analysis.cross_check import cross_check
from pricing_core.analysis.risk import SizeLaw
from pricing_core.models.families import FAMILIES, Gamma, Tweedie
from pricing_core.models.reference.glm import reference_glm
from pricing_core.models.response import Response
from pricing_core.spec.models import SeveritySpec
from tests.helpers import fit_of, small_portfolio, spec_of

BELGIAN, SWEDISH = ["coverage", "fuel", "linear(bm)"], ["Kilometres", "Zone", "Bonus", "Make"]
R_FITS = {
    "negative_binomial": ("frequency", {"family": "negative_binomial", "terms": BELGIAN}),
    "gamma": ("severity", {"terms": BELGIAN}),
    "inverse_gaussian": ("severity", {"family": "inverse_gaussian", "terms": BELGIAN}),
    "quasi_poisson": ("frequency", {"family": "quasi_poisson", "terms": SWEDISH}),
    "gamma_aggregated": ("severity", {"terms": ["Zone", "Make"]}),
    "tweedie": ("loss", {"power": 1.5, "terms": SWEDISH}),
}


@pytest.mark.parametrize("engine", ["native", "reference"])
@pytest.mark.parametrize("case", R_FITS)
def test_glm_matches_r(shared, r_fits, case, engine):
    (name, settings), expected = R_FITS[case], r_fits[case]
    swedish = expected["data"] == "motorins"
    frame = pd.read_csv(shared / "data" / ("motorins.csv" if swedish else "beMTPL97.csv.gz"))
    # R's first levels, where they are not the most exposed. A line's base is its median: bm = 1.
    bases = {"Bonus": "1"} if swedish else {}
    spec = spec_of(engine=engine, base_levels=bases, **{name: settings})
    model = fit_of(frame, spec).cover[name]
    rating, statistics = model.glm.rating, model.glm.statistics
    found = {
        table.factor + line.label: (np.log(line.relativity), line.std_error)
        for table in rating.tables
        for line in table.classes
        if line.status == "estimated"
    }
    found |= {slope.factor: (slope.coefficient, slope.std_error) for slope in rating.slopes}
    for key, (value, error) in found.items():
        assert value == pytest.approx(expected["coefficients"][key], abs=1e-4), key
        assert error == pytest.approx(expected["std_errors"][key], rel=1e-3), key
    assert len(found) == len(expected["coefficients"]) - 1
    intercept = np.log(rating.base) - sum(s.coefficient * s.base_value for s in rating.slopes)
    assert intercept == pytest.approx(expected["coefficients"]["(Intercept)"], abs=1e-4)
    if swedish:
        assert rating.base_std_error == pytest.approx(
            expected["std_errors"]["(Intercept)"], rel=1e-3
        )
    assert statistics.deviance == pytest.approx(expected["deviance"], rel=1e-5)
    assert statistics.dispersion == pytest.approx(expected.get("pearson_dispersion", 1), rel=1e-3)
    if case == "negative_binomial":
        assert statistics.family.shape == pytest.approx(expected["theta"], rel=1e-4)
        assert statistics.aic == pytest.approx(expected["aic"], abs=1e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_working_problem_has_the_slope_of_the_deviance(name):
    rng, family = np.random.default_rng(0), FAMILIES[name]
    w, eta, direction = rng.integers(1, 4, 30) * 1.0, rng.normal(size=30), rng.normal(size=30)
    y = rng.integers(name in get_args(SeveritySpec.model_fields["family"].annotation), 5, 30) / w
    weights, residuals, _ = family.working(y, w, eta)
    for measure in (family.deviance, lambda *data: family.working(*data).loss):
        slope = (
            measure(y, w, eta + 1e-6 * direction) - measure(y, w, eta - 1e-6 * direction)
        ) / 2e-6
        assert slope == pytest.approx(-2 * (weights * residuals) @ direction, rel=1e-5)


@pytest.mark.parametrize("claims", [0.3, 5, 800])
def test_tweedie_likelihood_equals_its_definition(claims):
    rng, power = np.random.default_rng(0), 1.4
    shape, w = (2 - power) / (power - 1), rng.uniform(0.5, 2, 60)
    y = rng.gamma(shape * rng.poisson(claims * w), 100) / w
    mean = y.mean()
    value, phi = Tweedie(shape=power).likelihood(y, w, np.full(60, np.log(mean)))

    def direct(phi):
        rate = w * mean ** (2 - power) / (phi * (2 - power))
        counts, paid = np.arange(1, 3000)[:, None], y > 0
        size = stats.gamma.logpdf(y[paid], counts * shape, scale=mean / rate[paid] / shape)
        return (
            logsumexp(stats.poisson.logpmf(counts, rate[paid]) + size, axis=0).sum()
            - rate[~paid].sum()
        )

    assert value == pytest.approx(direct(phi), abs=1e-5)
    assert value > max(direct(phi * 1.01), direct(phi / 1.01))


def test_inverse_gaussian_likelihood_equals_scipys():
    y, w, eta = np.array([0.5, 2, 7.0]), np.array([1.0, 2, 1]), np.log([1.0, 3, 4])
    value, phi = FAMILIES["inverse_gaussian"].likelihood(y, w, eta)
    assert value == pytest.approx(
        stats.invgauss.logpdf(y, np.exp(eta) * phi / w, scale=w / phi).sum()
    )


def test_theta_and_power_are_recovered():
    rng, frame = np.random.default_rng(0), small_portfolio(30_000)
    mean = frame["exposure"] * np.exp(((frame["age"] - 50) / 30) ** 2 - 1)
    clustered = frame.assign(claims=rng.poisson(mean * rng.gamma(2, 1 / 2, len(frame))))
    spec = spec_of(["s(age)"], frequency={"family": "negative_binomial", "alpha": 20})
    summary = fit(clustered.drop(columns="amount"), spec).summary
    assert summary["frequency"]["gam"]["theta"] == pytest.approx(2, rel=0.15)
    losses = frame.assign(amount=rng.gamma(rng.poisson(0.3 * frame["exposure"]) * 1.5, 400))
    summary = fit(losses.drop(columns="claims"), spec_of(loss={"terms": ["cover"]})).summary
    assert summary["loss"]["gam"]["power"] == pytest.approx(3.5 / 2.5, abs=0.02)


def test_counts_without_extra_spread_give_the_poisson_fit(policies):
    policies["claims"] = policies["claims"].clip(upper=1)
    result = fit(policies, spec_of(["cover"], frequency={"family": "negative_binomial"}))
    poisson = fit(policies, spec_of(["cover"]))
    np.testing.assert_allclose(
        result.premiums["glm_frequency"], poisson.premiums["glm_frequency"], rtol=1e-5
    )
    assert any("θ is at its limit" in note for note in result.warnings)


@pytest.mark.parametrize(
    ("dropped", "columns"),
    [("amount", ["gam_frequency", "glm_frequency"]), ("claims", ["gam_premium", "glm_premium"])],
)
def test_only_counts_or_only_amounts(policies, tmp_path, dropped, columns):
    result = fit(policies.drop(columns=dropped))
    assert list(result.premiums) == ["id", *columns]
    outcome = policies["amount" if dropped == "claims" else "claims"]
    assert result.premiums[columns[1]] @ policies["exposure"] == pytest.approx(
        outcome.sum(), rel=0.01
    )
    result.save(tmp_path)
    scored = Tariff.load(tmp_path / "tariff.json").score(policies)
    assert scored[columns[1]].tolist() == result.premiums[columns[1]].tolist()
    assert fit(policies.drop(columns=dropped), tmp_path / "spec.toml").tariff == result.tariff


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_half_year_exposures_give_annual_rates(engine):
    frame = small_portfolio(20_000).assign(exposure=0.5)
    frame["claims"] = np.random.default_rng(1).poisson(0.2 * 0.5, len(frame))
    spec = spec_of(["cover", "s(age)"], engine=engine, frequency={"alpha": 100})
    premiums = fit(frame.drop(columns="amount"), spec).premiums
    for column in ("gam_frequency", "glm_frequency"):
        assert premiums[column].mean() == pytest.approx(frame["claims"].mean() / 0.5, rel=1e-4)
        assert premiums[column].mean() == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("frequency", "poisson"),
        ("severity", "gamma"),
        ("severity", "lognormal"),
        ("severity", "inverse_gaussian"),
    ],
)
def test_the_engines_agree(small_demo, name, family):
    spec = small_demo.spec.replace(**{name: {"family": family, "zones": 3, "alpha": 50}})
    check = cross_check(fit_of(small_demo.policies, spec).cover[name])
    assert check.reference.fit.statistics.converged
    assert check.glm < 1e-6
    assert check.predictions[0] < 0.08
    assert check.by_term["typical"].max() < 0.08


def test_the_reference_engine_prices_a_whole_tariff(small_demo):
    spec = small_demo.spec.replace(
        engine="reference", frequency={"zones": 3, "alpha": 50}, severity={"alpha": 50}
    )
    totals = fit(small_demo.policies, spec).summary["premium"]
    assert totals["gam_total"] == pytest.approx(totals["observed"], rel=0.01)
    assert totals["glm_total"] == pytest.approx(totals["observed"], rel=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "negative_binomial"}, "negative binomial"),
        ({"monotone": {"age": "increasing"}}, "monotone"),
        ({"terms": ["s(age)", "ti(age, power)"]}, "without a smooth of each factor"),
    ],
)
def test_the_reference_engine_says_what_it_cannot_fit(policies, settings, message):
    with pytest.raises(InputError, match=f"reference engine cannot fit.*{message}"):
        fit(policies, spec_of(["s(age)"], engine="reference", frequency=settings))


def test_an_unknown_family_is_not_taken_for_another():
    class Other(Gamma):
        pass

    response = Response("severity", Other(), slice(None), *np.ones((3, 20)))
    with pytest.raises(InputError, match="the family Other"):
        reference_glm([], response)
    with pytest.raises(InputError, match="No law of claim sizes is known for Other"):
        SizeLaw(Other(), 1.0).atoms(100, 1e-7)
