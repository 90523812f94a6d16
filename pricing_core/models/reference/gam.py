"""GAMs by pyGAM."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pygam
from pygam.terms import TermList
from scipy import sparse

from pricing_core.arrays import Floats, Indices
from pricing_core.models import bases, families
from pricing_core.models.effects import ContinuousEffect, Effect
from pricing_core.models.fitting import Estimate, Fit, collapse, design_of
from pricing_core.models.reference.glm import reference_glm
from pricing_core.models.reference.limits import cannot, refuse_monotone, refuse_size
from pricing_core.models.response import Response
from pricing_core.models.search import Progress
from pricing_core.models.solver import find_aliased

_SPLINES = {"smooth": 10, "interaction": 5, "spatial": 8}
_LAMBDAS = (300.0, 30.0, 3.0, 0.3, 0.03)
_PYGAM_FAMILIES = {
    families.Poisson: ("poisson", "log"),
    families.QuasiPoisson: ("poisson", "log"),
    families.Gamma: ("gamma", "log"),
    families.Lognormal: ("normal", "identity"),
    families.InverseGaussian: ("inv_gauss", "log"),
}

# pyGAM reports non-convergence only by printing it. Here it is read from its log instead.
pygam.pygam.print = lambda *_: None

Columns = Callable[[Floats], Floats]


def reference_gam(
    effects: Sequence[Effect], response: Response, progress: Progress, *, near: Fit | None = None
) -> tuple[list[Effect], Fit]:
    """Fit a GAM with pyGAM. Returns the effects with its P-splines as their bases, and the fit.

    All smooths share one λ: that of `near`, or else the first minimum of GCV/UBRE on a grid.
    pyGAM's own grid search is not used, since it divides by the exposure twice.
    """
    smooths = [e for e in effects if isinstance(e, ContinuousEffect) and e.term.kind in _SPLINES]
    if not smooths:
        return list(effects), reference_glm(effects, response)
    refuse_monotone(effects)
    if type(response.family) not in _PYGAM_FAMILIES:
        raise cannot(
            "a negative binomial or Tweedie model with smooths: pyGAM lacks these families"
        )
    curves = {effect.term.columns[0] for effect in smooths if effect.term.kind == "smooth"}
    for effect in smooths:
        if effect.term.kind == "interaction" and not curves >= set(effect.term.columns):
            raise cannot(
                f"{effect.term} without a smooth of each factor: pyGAM's tensor holds both"
            )

    model = _PyGam(effects, smooths, response)
    best: tuple[float, list[Effect], Fit] | None = None
    grid = _LAMBDAS if near is None or not len(near.log_smoothing) else np.exp(near.log_smoothing)
    for step, smoothing in enumerate(grid):
        progress(f"Fitting with pyGAM at λ = {smoothing:.3g}", step / len(grid))
        fitted, fit = model.fit(float(smoothing))
        dispersion = (best[2] if best else fit).statistics.dispersion
        if best and _ubre(fit, dispersion) >= _ubre(best[2], dispersion):
            break
        best = (smoothing, fitted, fit)
    assert best is not None
    return best[1], best[2]


def _ubre(fit: Fit, dispersion: float) -> float:
    return fit.statistics.deviance / dispersion + 2 * fit.statistics.edf


class _PyGam:
    """One model's data as pyGAM wants it: dummies and lines first, then each smooth's values."""

    def __init__(
        self, effects: Sequence[Effect], smooths: list[ContinuousEffect], response: Response
    ) -> None:
        self.effects, self.smooths, self.response = effects, smooths, response
        self.cell, blocks, self.y, self.weights = collapse([e.block for e in effects], response)
        by_term = {effect.term: block for effect, block in zip(effects, blocks, strict=True)}
        self.plain = [
            effect
            for effect in effects
            if effect.term.kind not in _SPLINES or not isinstance(effect, ContinuousEffect)
        ]
        self.design = design_of([by_term[e.term] for e in self.plain], len(self.y), response)
        refuse_size(
            len(self.y),
            self.design.width + sum(_SPLINES[e.term.kind] ** len(e.term.columns) for e in smooths),
        )
        self.kept = ~find_aliased(self.design.gram(self.weights), self.design.penalties())
        values = [effect.points[by_term[effect.term].codes] for effect in smooths]
        self.features = np.hstack([self.design.dense()[:, self.kept], *values])
        self.previous: Floats | None = None

    def fit(self, smoothing: float) -> tuple[list[Effect], Fit]:
        """Fit at one λ, starting from the fit before."""
        family, plain = self.response.family, int(self.kept.sum())
        # λ is set against the information in the rows, which for some families has a unit.
        flat = np.full(len(self.y), family.link(float(np.average(self.y, weights=self.weights))))
        lam = smoothing * float(
            family.information(self.weights, flat).sum() / self.response.claims.sum()
        )
        terms, feature = [pygam.l(column, penalties=None) for column in range(plain)], plain
        for effect in self.smooths:
            size, count = _SPLINES[effect.term.kind], len(effect.term.columns)
            margins = [pygam.s(feature + axis, n_splines=size, lam=lam) for axis in range(count)]
            terms.append(margins[0] if count == 1 else pygam.te(*margins))
            feature += count
        distribution, link = _PYGAM_FAMILIES[type(family)]
        gam = _Solver(
            TermList(*terms),
            distribution=distribution,
            link=link,
            fit_intercept=False,
            tol=1e-5,
            max_iter=60,
        )
        gam.start = self.previous
        gam.level = float(flat[0])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # divergence shows in the result
                gam.fit(self.features, self.y, weights=self.weights)
        except ValueError as error:
            raise cannot(f"this model: pyGAM stopped with “{error}”") from None
        self.previous = gam.coef_
        return self._translate(gam, smoothing)

    def _translate(self, gam: Any, smoothing: float) -> tuple[list[Effect], Fit]:
        """pyGAM's terms as centred effects, with each tensor's margins moved to the curves."""
        beta, plain = gam.coef_, int(self.kept.sum())
        matrix = sparse.csr_array(gam.terms.build_columns(self.features))
        eta = matrix @ beta
        information = self.response.family.information(self.weights, eta)
        gram = (matrix.T @ (matrix * information[:, None])).toarray()
        # Each P-spline can hold a constant, which pyGAM settles with this same small ridge.
        ridge = np.sqrt(np.finfo(float).eps) * np.eye(len(beta))
        inverse = np.linalg.pinv(
            gram + gam.terms.build_penalties().toarray() + ridge, rcond=1e-11, hermitian=True
        )
        edf = (inverse * gram).sum(axis=1)
        converged = bool(gam.logs_["diffs"][-1] < gam.tol)
        statistics = self.response.statistics(eta[self.cell], float(edf.sum()), converged=converged)

        parts: dict[object, list[tuple[Columns, Indices]]] = {e.term.key: [] for e in self.smooths}
        for index, effect in enumerate(self.smooths, start=plain):
            term, columns = gam.terms[index], np.array(gam.terms.get_coef_indices(index))
            margins = [
                _margin(spline, effect, axis)
                for axis, spline in enumerate(term if term.istensor else [term])
            ]
            for key, function in _pieces(effect, margins):
                parts[key].append((function, columns))

        fitted: dict[object, Effect] = {effect.term: effect for effect in self.plain}
        estimates, rest = {}, eta[self.cell]
        position = np.cumsum(self.kept) - 1
        for other, span in zip(self.plain, self.design.slices, strict=True):
            kept, at = self.kept[span], position[span]
            covariance = inverse[np.ix_(at, at)] * np.outer(kept, kept) * statistics.dispersion
            estimates[other.term] = Estimate(beta[at] * kept, covariance, ~kept, float(kept.sum()))
        for index, effect in enumerate(self.smooths, start=plain):
            functions, groups = zip(*parts[effect.term.key], strict=True)
            basis, at = _centred(functions, effect), np.concatenate(groups)
            block = replace(
                effect.block, basis=basis.evaluate(effect.points), penalties=basis.penalties
            )
            fitted[effect.term] = replace(effect, basis=basis, block=block)
            covariance = inverse[np.ix_(at, at)] * statistics.dispersion
            own = float(edf[gam.terms.get_coef_indices(index)].sum())
            estimates[effect.term] = Estimate(beta[at], covariance, np.zeros(len(at), bool), own)
        for result in fitted.values():
            rest = (
                rest
                - (result.block.basis @ estimates[result.term].coefficients)[result.block.codes]
            )
        ordered = [fitted[effect.term] for effect in self.effects]
        estimates = {effect.term: estimates[effect.term] for effect in ordered}
        return ordered, Fit(float(rest.mean()), np.nan, estimates, statistics, np.log([smoothing]))


class _Solver(pygam.GAM):  # type: ignore[misc]
    """pyGAM, started from the flat rate: its own start regresses on log y, which zeros spoil."""

    start: Floats | None = None
    level = 0.0

    def _initial_estimate(self, y: Floats, matrix: Any) -> Floats:
        return np.eye(1, matrix.shape[1])[0] * self.level if self.start is None else self.start

    def _estimate_model_statistics(self, *_: object, **__: object) -> None:
        """Not needed, and as slow as several steps of the fit."""


def _margin(spline: Any, effect: ContinuousEffect, axis: int) -> tuple[Columns, Floats]:
    """A fitted P-spline as a function of one column, flat beyond its range, and its policy mean."""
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
    """The functions into which a pyGAM term splits, each with the key of the term that gets it."""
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
    def uncentred(at: Floats) -> Floats:
        return np.hstack([function(at) for function in functions])

    mean = np.average(uncentred(effect.points), axis=0, weights=effect.counts)
    if effect.term.kind == "interaction":
        mean[:] = 0  # its margins are centred, as in the native engine
    return bases.Basis(lambda at: uncentred(at) - mean, np.zeros((0, len(mean))))
