"""The same code on portfolios that Henckaerts et al. (2018) never saw."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import demo, fit
from pricing_core.models.effects import CategoricalEffect
from pricing_core.portfolio.demo import true_frequency_effects, true_severity_effects
from tests.helpers import PAPER, fit_of, spec_of


def test_australia_has_no_geography_and_matches_mgcv(shared, r_fits):
    spec = spec_of(["DrivAge", "VehAge", "s(VehValue)"], ["DrivAge"])
    summary = fit(shared / "data" / "ausprivauto0405.csv.gz", spec).summary
    gam, expected = summary["frequency"]["gam"], r_fits["australian_gam"]
    assert gam["aic"] == pytest.approx(expected["aic"], abs=0.05)
    assert summary["frequency"]["zones"] is None
    assert summary["premium"]["glm_total"] == pytest.approx(summary["amount"], rel=0.005)


@pytest.mark.parametrize(
    ("file", "terms"),
    [
        ("ausprivauto0405.csv.gz", ("s(VehValue)", "VehAge", "VehBody", "DrivAge")),
        ("motorins.csv", ("Kilometres", "Zone", "Bonus", "Make")),
    ],
)
def test_proposed_terms(shared, file, terms):
    assert fit(shared / "data" / file, PAPER).spec.frequency.terms == terms


def test_demo_is_seeded():
    first, again, other = (demo(policies=500, seed=seed).policies for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("name", "truth"), [("frequency", true_frequency_effects), ("severity", true_severity_effects)]
)
def test_demo_effects_are_recovered(name, truth):
    made = demo()
    fitted = fit_of(made.policies, made.spec, made.boundaries)
    gam, known = fitted.cover[name].gam, truth(made.policies)
    for term, effect in gam.effects.items():
        codes, basis = effect.for_portfolio(fitted.portfolio.table)
        found, error = (values[codes] for values in gam.fit.estimates[term].at(basis))
        true = known[str(term)].to_numpy()
        if isinstance(effect, CategoricalEffect):
            assert (np.abs(found - (true - true[codes == effect.base][0])) <= 3 * error).all()
        else:
            assert np.corrcoef(found, true)[0, 1] > 0.9, term
            assert np.polyfit(true, found, 1)[0] == pytest.approx(1, abs=0.25), term
