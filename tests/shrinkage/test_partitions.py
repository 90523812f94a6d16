"""The best classes of each number, against trying them all."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_core.shrinkage.partitions import indicator, patches, runs, sorted_runs


def loss(effect, weights, small, sliver, starts):
    total = 0
    for run in (slice(*ends) for ends in pairwise([0, *starts, len(effect)])):
        mean = np.average(effect[run], weights=weights[run])
        total += weights[run] @ (effect[run] - mean) ** 2 + (sliver if small[run].sum() < 1 else 0)
    return total


@given(st.integers(0, 10_000), st.sampled_from([0, 3.0, np.inf]))
def test_runs_are_the_best_of_all(seed, sliver):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=7), rng.uniform(0.1, 9, 7), rng.uniform(0.2, 1.5, 7), sliver
    ladder = runs(*data)
    for cuts, (choice, found) in enumerate(zip(ladder.choices, ladder.losses, strict=True)):
        best = min(loss(*data, starts) for starts in combinations(range(1, 7), cuts))
        assert found == pytest.approx(best, abs=1e-9)
        assert np.isinf(best) or loss(*data, choice) == pytest.approx(best, abs=1e-9)


def test_a_class_is_taken_if_it_saves_its_price_and_a_sliver_if_it_saves_more():
    effect, weights = np.array([0.0, 1.0]), np.array([4.0, 4.0])  # a cut saves 2
    ample, thin = (runs(effect, weights, np.array([9, size]), 3.0) for size in (1, 0.9))
    assert (ample.pick(1.9), ample.pick(2.1), thin.pick(0.1)) == ((1,), (), ())
    assert thin.pick(0.1, count=2) == (1,)


def test_levels_are_grouped_by_their_effect():
    effect, ones = np.array([0.5, -0.5, 0.51, 0, -0.49]), np.ones(5)
    assert sorted_runs(effect, 100 * ones, ones, 3).pick(1).tolist() == [2, 0, 2, 1, 0]


def test_a_rectangle_is_found_whatever_the_main_effects():
    shape, span = (7, 6), (0, 2, 3, 5)
    effect = indicator(span, shape).reshape(shape) + np.arange(7)[:, None] - np.arange(6) ** 2
    ladder = patches(effect, np.full(shape, 50.0), np.ones(shape), 3)
    assert ladder.pick(1) == (span,)
    assert ladder.losses[1] == pytest.approx(0, abs=1e-9)
