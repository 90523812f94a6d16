from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from pricing_core import InputError, Spec, fit
from tests.helpers import fit_of, small_portfolio, spec_of

CANDIDATES = ["cover", "fuel", "s(age)", "s(power)", "s(twin)"]


def portfolio(seed):
    """With a weak factor, and a noisy copy of a strong one."""
    frame = small_portfolio(2500, seed)
    return frame.assign(twin=frame["age"] + np.random.default_rng(seed).integers(-4, 5, len(frame)))


def searching(name="frequency", **settings):
    return spec_of(**{name: {"candidates": CANDIDATES, "search_interactions": False} | settings})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "criterion"), [("frequency", "bic"), ("frequency", "aic"), ("severity", "aic")]
)
def test_the_winner_equals_brute_force(seed, name, criterion):
    model = fit_of(portfolio(seed), searching(name, search_criterion=criterion)).cover[name]
    excess = model.search.leaders[0][1].excess
    scores = {}
    for size in range(len(CANDIDATES) + 1):
        for terms in combinations(CANDIDATES, size):
            statistics = model.with_settings(
                terms=terms, candidates=None, smoothing="reml"
            ).gam.fit.statistics
            scores[terms] = replace(statistics, excess=excess).score(criterion)
    assert tuple(map(str, model.terms)) == min(scores, key=scores.get)
    assert model.search.scored == 32
    for terms, statistics in model.search.leaders:
        assert statistics.score(criterion) == pytest.approx(scores[tuple(map(str, terms))], abs=0.1)


@pytest.mark.parametrize("search", ["forward", "backward", "auto"])
def test_stepwise_finds_the_signal_among_many_candidates(search):
    rng, frame = np.random.default_rng(0), small_portfolio(8000)
    noise = {f"x{index}": rng.integers(0, 3, len(frame)) for index in range(16)}
    spec = searching(candidates=[*noise, "cover", "s(age)"], search=search)
    model = fit_of(frame.assign(**noise), spec).cover["frequency"]
    assert set(map(str, model.terms)) == {"cover", "s(age)"}
    assert model.search.scored < 400


def test_an_interaction_of_chosen_smooths_is_found_unless_it_is_excluded():
    frame = small_portfolio(20_000)
    age, power = (frame["age"] - 50) / 30, (frame["power"] - 55) / 15
    frame["claims"] = np.random.default_rng(0).poisson(
        np.exp(-1 + 0.4 * (age + power + age * power))
    )
    frame = frame.drop(columns=["amount", "exposure"])
    spec = searching(candidates=CANDIDATES[:4], search_interactions=True)
    result = fit(frame, spec)
    assert result.spec.frequency.terms == ("s(age)", "s(power)", "ti(age, power)")
    assert fit(frame, result.spec).tariff == result.tariff
    barred = spec.replace(frequency={"excluded": ["ti(power, age)"], "terms": ["fuel"]})
    assert fit(frame, barred).spec.frequency.terms == ("fuel", "s(age)", "s(power)")


def test_copies_and_constants_are_not_chosen(policies):
    policies["claims"] *= 1 + (policies["cover"] == "A")
    frame = policies.assign(copy=policies["cover"], same=1)
    model = fit_of(frame, searching(candidates=["cover", "copy", "same"])).cover["frequency"]
    assert len(model.terms) == 1


def test_heavy_tails_do_not_pass_for_signal():
    rng, frame = np.random.default_rng(0), small_portfolio(12_000)
    frame["amount"] = frame["claims"] * rng.lognormal(6, 1.8, len(frame))
    spec = searching("severity", candidates=CANDIDATES[:4])
    model = fit_of(frame, spec).cover["severity"]
    assert model.search.leaders[0][1].excess > 3
    assert model.terms == ()


def test_too_many_candidates_for_an_exhaustive_search():
    with pytest.raises(InputError, match="up to 15 candidates"):
        Spec().replace(frequency={"search": "exhaustive", "candidates": list("abcdefghijklmnop")})
