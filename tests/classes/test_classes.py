"""The class finders against brute force, and the zones."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricing_core.classes import rectangles
from pricing_core.classes.intervals import interval_path
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.classes.rectangles import rectangle_path
from pricing_core.classes.zones import ZONE_METHODS, find_zones, join_claimless

alphas = st.sampled_from([0.0, 0.05, 0.3, 1.0, 4.0])
shares = st.sampled_from([0.01, 0.05, 0.1, 0.2, 0.25, 0.5])
seeds = st.integers(0, 2**32 - 1)


def objective(classes, effect, weights, sizes, alpha, share):
    """Equation (10) for one partition, given as sets of positions; infinite if infeasible."""
    n, sse = weights.sum(), 0.0
    for members in map(list, classes):
        if sizes[members].sum() < share * sizes.sum() - 1e-9:
            return np.inf
        mean = np.average(effect[members], weights=weights[members])
        sse += weights[members] @ (effect[members] - mean) ** 2
    floor = 0.001 * np.cov(effect, aweights=weights, ddof=0)
    return n * np.log(max(sse / n, floor)) + 4 * alpha * (len(classes) + 1) * np.log(n)


def random_effect(rng, size):
    """Often with ties and exact fits, where the floor on the MSE decides."""
    effect = rng.integers(0, 3, size) + rng.choice([0, 0.01, 1]) * rng.normal(size=size)
    effect[0] += np.ptp(effect) == 0
    weights = rng.integers(1, 30, size).astype(float)
    return effect, weights, weights if rng.uniform() < 0.5 else rng.uniform(0.1, 9, size)


@given(seeds, st.integers(2, 9), alphas, shares)
def test_intervals_equal_brute_force(seed, size, alpha, share):
    effect, weights, sizes = random_effect(np.random.default_rng(seed), size)
    positions = np.arange(size)
    best = min(
        objective(np.split(positions, cuts), effect, weights, sizes, alpha, share)
        for count in range(size)
        for cuts in combinations(range(1, size), count)
    )
    path = interval_path(positions.astype(float), effect, weights, min_share=share, sizes=sizes)
    found = np.split(positions, [int(cut) for cut in path.best(alpha)])
    assert objective(found, effect, weights, sizes, alpha, share) == pytest.approx(best)
    assert path.objectives(alpha).min() == pytest.approx(best)


@given(seeds, st.integers(2, 4), st.integers(2, 3), alphas, shares)
def test_rectangles_equal_brute_force(seed, width, height, alpha, share):
    rng = np.random.default_rng(seed)
    cells = rng.permutation(width * height)[: rng.integers(3, min(width * height, 10) + 1)]
    points = np.column_stack(np.divmod(cells, height)).astype(float)
    effect, weights, sizes = random_effect(rng, len(points))

    @cache
    def trees(members):
        found = {frozenset([members])}
        for axis in (0, 1):
            for cut in sorted({points[i, axis] for i in members})[1:]:
                low = frozenset(i for i in members if points[i, axis] < cut)
                found |= {a | b for a in trees(low) for b in trees(members - low)}
        return found

    every = trees(frozenset(range(len(points))))
    best = min(objective(tree, effect, weights, sizes, alpha, share) for tree in every)
    path = rectangle_path(*points.T, effect, weights, min_share=share, sizes=sizes)
    found = [np.flatnonzero(box.holds(*points.T)) for box in path.best(alpha)]
    assert sorted(np.concatenate(found)) == list(range(len(points)))
    assert objective(found, effect, weights, sizes, alpha, share) == pytest.approx(best)
    assert path.objectives(alpha).min() == pytest.approx(best)


def test_a_flat_effect_is_one_class():
    values, flat = np.arange(10.0), 1e-9 * np.arange(10)
    assert interval_path(values, flat, np.full(10, 1e4)).best(1) == ()
    assert len(rectangle_path(values, values, flat, np.full(10, 1e4)).best(1)) == 1


def test_a_capped_grid_says_so(monkeypatch):
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(20.0), np.arange(20.0)))
    arguments = (x, y, (x - 10) * (y - 10), np.ones(400))
    exact = rectangle_path(*arguments)
    monkeypatch.setattr(rectangles, "MOST_RECTANGLES", 500)
    capped = rectangle_path(*arguments)
    assert exact.exact
    assert not capped.exact
    assert capped.objectives(1).min() >= exact.objectives(1).min()


def test_alpha_grid_is_the_papers():
    assert len(ALPHA_GRID) == 54
    assert ALPHA_GRID[17:20] == (9.5, 10, 15)
    assert ALPHA_GRID[35:38] == (95, 100, 150)
    assert (ALPHA_GRID[0], ALPHA_GRID[-1]) == (1, 950)


@given(
    st.lists(st.integers(0, 12), min_size=1, max_size=30),
    st.integers(2, 12),
    st.sampled_from(list(ZONE_METHODS)),
)
def test_every_territory_is_in_one_ordered_zone(values, count, method):
    effect = np.array(values, dtype=float)
    zones = find_zones(effect, count, method)
    most = min(count, len(set(values)))
    assert set(zones) == set(range(zones.max() + 1))
    assert zones.max() + 1 == most if method == "fisher" else zones.max() < most
    assert (np.diff(zones[np.argsort(effect)]) >= 0).all()
    assert len(set(zip(values, zones, strict=True))) == len(set(values))


def test_zones_without_claims_join_a_neighbour():
    zone = np.array([0, 1, 2, 3, 4], dtype=np.int32)
    assert join_claimless(zone, np.array([0.0, 5, 0, 2, 0])).tolist() == [0, 0, 1, 1, 1]


def test_nine_zones_over_ten_values_with_a_tie():
    zones = find_zones(np.array([1.0, *range(1, 11)]), 9)
    assert len(zones) == 11
    assert set(zones) == set(range(9))
    assert zones[0] == zones[1]
