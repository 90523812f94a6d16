"""Shrunken effects against mgcv, and their bands against the truth of synthetic portfolios."""

import numpy as np
import pandas as pd
import pytest

from pricing_core.shrinkage import solver, uncertainty
from pricing_core.terms import Term
from tests.helpers import fit_of, spec_of

MGCV = {
    "frequency": (
        [0.1021, -0.6127, -0.4028, 0.2631, -0.0144, -0.5115, -0.9939, -0.0802, 0.6568, -0.0604],
        [10.03, 4.37],
        0.1666,
    ),
    "severity": (
        [0.2715, 0.0816, 0.1866, 0.2923, 0.2469, 0.2233, 0.2882, 0.3820, 0.1646, 0.3126],
        [7.06],
        0.1029,
    ),
}
"""By mgcv 1.8-41 on `makes()`, with s(make, bs="re") and method="REML": ten makes against the
first, each term's degrees of freedom, and the standard error of the second make."""


def shrunken(frame, frequency, severity, **sections):
    spec = spec_of(frequency, severity, method="recommended", **sections)
    plain = {"search_interactions": False}
    spec = spec.replace(frequency=plain, severity=plain | {"large_loss_threshold": 1e9})
    return fit_of(frame, spec).cover


def makes():
    rng, size = np.random.default_rng(3), 3000
    make, area = rng.integers(12, size=size), rng.integers(6, size=size)
    rate = np.exp(-1 + rng.normal(0, 0.3, 12)[make] + rng.normal(0, 0.15, 6)[area])
    exposure = rng.uniform(0.2, 1, size).round(2)
    claims = rng.poisson(rate * exposure)
    amount = rng.gamma(2 * claims, 500 * np.exp(rng.normal(0, 0.25, 12)[make])).round(2)
    levels = {"make": [chr(97 + i) * 2 for i in make], "area": [chr(112 + i) * 2 for i in area]}
    return pd.DataFrame({"exposure": exposure, "claims": claims, "amount": amount} | levels)


def make_effects(name):
    gam = shrunken(makes(), ["make", "area"], ["make"], base_levels={"make": "aa"})[name].gam
    term = Term.parse("make")
    return *gam.fit.estimates[term].at(gam.effects[term].block.basis), gam.fit.estimates


@pytest.mark.parametrize("name", MGCV)
def test_without_the_prior_on_variances_it_is_mgcv_with_reml(name, monkeypatch):
    monkeypatch.setattr(solver, "PRIOR_POWER", 0)
    monkeypatch.setattr(uncertainty, "_widening", lambda *_: 0)
    (values, errors, estimates), (effects, edf, error) = make_effects(name), MGCV[name]
    assert values[1:11] == pytest.approx(effects, abs=0.004)
    assert [estimate.edf for estimate in estimates.values()] == pytest.approx(edf, abs=0.06)
    assert errors[1] == pytest.approx(error, rel=0.005)


@pytest.mark.parametrize("name", MGCV)
def test_the_prior_shrinks_a_little_more(name):
    ratio = make_effects(name)[0][1:11].std() / np.std(MGCV[name][0])
    assert 0.9 < ratio < 1


@pytest.mark.parametrize("strength", [1, 0.25])
def test_bands_cover_the_truth(strength):
    """The share of policies or levels whose true effect is in the 95% band, over 25 portfolios."""
    covered, size = [], 15_000
    for rng in map(np.random.default_rng, range(25)):
        age, car, make = (rng.integers(*ends, size) for ends in ((18, 80), (0, 15), (0, 30)))
        by_age, by_car = strength * 0.8 * np.exp((18 - age) / 8), strength * 0.3 * (car < 2)
        by_make, cost = strength * rng.normal(0, 0.2, 30), strength * 0.0005 * (age - 47) ** 2
        claims = rng.poisson(np.exp(-2 + by_age + by_car + by_make[make]))
        frame = pd.DataFrame({"claims": claims, "age": age, "car": car, "exposure": 1.0})
        frame["amount"] = rng.gamma(1.5 * claims, np.exp(6 + cost))
        frame["make"] = [f"make {chr(65 + code // 6)}{chr(65 + code % 6)}" for code in make]
        cover, paid = shrunken(frame, ["s(age)", "s(car)", "make"], ["s(age)"]), claims > 0
        covered.append([])
        for model, text, x, truth in (
            ("frequency", "s(age)", age, by_age),
            ("frequency", "s(car)", car, by_car),
            ("severity", "s(age)", age[paid], cost[paid]),
            ("frequency", "make", None, by_make),
        ):
            gam, term = cover[model].gam, Term.parse(text)
            effect = gam.effects[term]
            basis = effect.block.basis if x is None else effect.basis.evaluate(1.0 * x[:, None])
            values, errors = gam.fit.estimates[term].at(basis)
            level = truth[effect.base] if x is None else truth.mean()
            covered[-1].append(np.mean(np.abs(values - truth + level) <= 1.96 * errors + 1e-12))
    assert (np.mean(covered, axis=0) > 0.9).all(), np.mean(covered, axis=0)
