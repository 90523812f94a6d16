"""pyGAM's fitted splines as this library's effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricing_core.arrays import Floats, Indices
from pricing_core.models import bases
from pricing_core.models.effects import ContinuousEffect

Columns = Callable[[Floats], Floats]


def as_effects(
    smooths: list[ContinuousEffect], terms: Any, first: int
) -> list[tuple[ContinuousEffect, Indices]]:
    """Each smooth with a centred basis of pyGAM's splines, and which coefficients it takes.

    The smooths are pyGAM's `terms` from position `first` on. An interaction's tensor holds main
    effects too. They are moved to the two factors' curves, which therefore take the tensor's
    coefficients as well as their own.
    """
    parts: dict[str, list[tuple[Columns, Indices]]] = {effect.term.key: [] for effect in smooths}
    for index, effect in enumerate(smooths, start=first):
        splines = terms[index] if terms[index].istensor else [terms[index]]
        margins = [_margin(spline, effect, axis) for axis, spline in enumerate(splines)]
        for key, function in _pieces(effect, margins):
            parts[key].append((function, np.array(terms.get_coef_indices(index))))
    result = []
    for effect in smooths:
        functions, columns = zip(*parts[effect.term.key], strict=True)
        basis = _centred(functions, effect)
        block = replace(
            effect.block, basis=basis.evaluate(effect.points), penalties=basis.penalties
        )
        result.append((replace(effect, basis=basis, block=block), np.concatenate(columns)))
    return result


def _margin(spline: Any, effect: ContinuousEffect, axis: int) -> tuple[Columns, Floats]:
    """One variable's P-splines as a function, flat beyond its range, and their policy means."""
    low, high = effect.points[:, axis].min(), effect.points[:, axis].max()

    def evaluate(values: Floats) -> Floats:
        features = np.broadcast_to(
            np.clip(values, low, high)[:, None], (len(values), spline.feature + 1)
        )
        return np.asarray(spline.build_columns(features).toarray())

    return evaluate, np.average(evaluate(effect.points[:, axis]), axis=0, weights=effect.counts)


def _pieces(
    effect: ContinuousEffect, margins: list[tuple[Columns, Floats]]
) -> list[tuple[str, Columns]]:
    """The functions into which a pyGAM term splits, each with the key of the term that gets it.

    A curve or a map stays whole. With a and b the means of its margins A and B, an interaction's A
    ⊗ B is, up to a constant, (A − a) ⊗ (B − b) plus the main effects A ⊗ b and a ⊗ B.
    """
    if len(margins) == 1:
        return [(effect.term.key, lambda at: margins[0][0](at[:, 0]))]
    (first, first_mean), (second, second_mean) = margins

    def product(left: Floats, right: Floats) -> Floats:
        return (left[:, :, None] * right[:, None, :]).reshape(
            -1, len(first_mean) * len(second_mean)
        )

    if effect.term.kind == "spatial":
        return [(effect.term.key, lambda at: product(first(at[:, 0]), second(at[:, 1])))]
    return [
        (
            effect.term.key,
            lambda at: product(first(at[:, 0]) - first_mean, second(at[:, 1]) - second_mean),
        ),
        (effect.term.columns[0], lambda at: product(first(at[:, 0]), second_mean[None, :])),
        (effect.term.columns[1], lambda at: product(first_mean[None, :], second(at[:, 0]))),
    ]


def _centred(functions: Sequence[Columns], effect: ContinuousEffect) -> bases.Basis:
    """The functions side by side as one unpenalised basis, centred unless for an interaction."""

    def uncentred(at: Floats) -> Floats:
        return np.hstack([function(at) for function in functions])

    mean = np.average(uncentred(effect.points), axis=0, weights=effect.counts)
    if effect.term.kind == "interaction":
        mean[:] = 0  # its margins are centred, as in the native engine
    return bases.Basis(lambda at: uncentred(at) - mean, np.zeros((0, len(mean))))
