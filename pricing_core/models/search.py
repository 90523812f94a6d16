"""Term search: which subset of the candidates has the lowest AIC or BIC.

One fit with every candidate gives a p × p working problem, on which any subset is scored in a
fraction of a millisecond. Only the subsets that might win are then fitted to the rows.

Smoothness is by REML throughout. Under GCV a smooth's EDF can move by one at no cost in fit,
which BIC would charge to whichever term happened to be added.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations

import numpy as np

from pricing_core.models.effects import Effect
from pricing_core.models.fitting import Fit, design_of, fit_gam
from pricing_core.models.response import Response, Statistics, price_of
from pricing_core.models.smoothing import SmoothingSearch, WorkingProblem
from pricing_core.models.solver import find_aliased
from pricing_core.parallel import Progress, run_all
from pricing_core.spec.models import SearchSettings
from pricing_core.terms import Term

Subset = frozenset[Term]
"""Some of the candidate terms."""

AUTO_EXHAUSTIVE = 12
"""With more candidates than this, `auto` searches forward and backward instead."""
_SHORTLIST = 48
"""How many of the best subsets are scored again, each with its own smoothing."""
_FEWEST_REFITS, _MOST_REFITS = 5, 32
"""How many of the shortlist are always fitted to the rows, and how many at most."""
_MARGIN = 4.0
"""A subset is refitted if its estimate, corrected by the errors seen, is this near the best."""


@dataclass(frozen=True)
class Ranking:
    """The result of a term search.

    `leaders` has the terms and statistics of the models that were fitted exactly, the best first.
    `scored` is the number of models that were scored, most of them only approximately.
    """

    leaders: tuple[tuple[tuple[Term, ...], Statistics], ...]
    scored: int

    @property
    def best(self) -> tuple[Term, ...]:
        """The terms of the best model."""
        return self.leaders[0][0]


def search_terms(
    effects: Sequence[Effect],
    candidates: Subset,
    response: Response,
    spec: SearchSettings,
    progress: Progress,
) -> tuple[Ranking, Response]:
    """Choose among the effects whose terms are `candidates`. The others are in every model.

    Subsets are first scored approximately, at the smoothing of the model with every candidate: all
    of them, or those on a stepwise path. The best 48 are scored again with their own smoothing. In
    that order, the first 5 are fitted exactly, and up to 32 in all for as long as the next might
    win.

    Also returns the response, held at the full model's family and `excess`, under which the models
    were compared. A further search on it gives comparable scores.
    """
    progress(f"Fitting all {len(candidates)} candidates together", 0.0)
    full = fit_gam(effects, response, smoothing="reml")
    response = response.held_at(full.statistics)
    score = _scorer(effects, candidates, response, full, spec)
    order = [effect.term for effect in effects if effect.term in candidates]

    if spec.search == "exhaustive" or (spec.search == "auto" and len(order) <= AUTO_EXHAUSTIVE):
        sizes = range(len(order) + 1)
        subsets = [frozenset(terms) for size in sizes for terms in combinations(order, size)]
        for done, subset in enumerate(subsets):
            if done % 128 == 0:
                progress(f"Scoring {len(subsets):,} models", done / len(subsets))
            score(subset, False)
    else:
        ways = {"forward": Subset(), "backward": candidates}
        starts = [start for way, start in ways.items() if spec.search in (way, "auto")]
        tried = (subset for start in starts for subset in _stepwise(start, order, score, progress))
        subsets = list(dict.fromkeys(tried))
    shortlist = sorted(subsets, key=lambda subset: score(subset, False))[:_SHORTLIST]
    shortlist.sort(key=lambda subset: (round(score(subset, True), 6), len(subset)))

    def kept(subset: Subset) -> list[Effect]:
        return [e for e in effects if e.term in subset or e.term not in candidates]

    def fitted(subsets: Sequence[Subset]) -> list[Statistics]:
        wanted = [kept(subset) for subset in subsets if subset != candidates]
        work = partial(_refit, response, full)
        found = iter(run_all(work, wanted, progress, "Fitting the leading models", at_once=1))
        return [full.statistics if subset == candidates else next(found) for subset in subsets]

    leaders: list[tuple[tuple[Term, ...], Statistics]] = []
    best = error = np.inf
    certain = fitted(shortlist[:_FEWEST_REFITS])
    for at, subset in enumerate(shortlist[:_MOST_REFITS]):
        if at >= len(certain) and score(subset, True) + error > best + _MARGIN:
            break
        progress("Fitting the leading models exactly", at / (at + 3))
        statistics = certain[at] if at < len(certain) else fitted([subset])[0]
        terms = tuple(effect.term for effect in kept(subset) if effect.term.kind != "unknown")
        leaders.append((terms, statistics))
        value = statistics.score(spec.search_criterion)
        best, error = min(best, value), min(error, value - score(subset, True))
    return ranked(leaders, len(subsets), spec), response


def _refit(response: Response, near: Fit, effects: Sequence[Effect], _: Progress) -> Statistics:
    return fit_gam(effects, response, smoothing="reml", near=near).statistics


def ranked(
    leaders: Sequence[tuple[tuple[Term, ...], Statistics]], scored: int, spec: SearchSettings
) -> Ranking:
    """Order models by the criterion, each once. Among equals the one with fewer terms leads."""
    distinct = {frozenset(terms): (terms, statistics) for terms, statistics in leaders}.values()
    order = sorted(distinct, key=lambda m: (round(m[1].score(spec.search_criterion), 4), len(m[0])))
    return Ranking(tuple(order), scored)


def _scorer(
    effects: Sequence[Effect],
    candidates: Subset,
    response: Response,
    full: Fit,
    spec: SearchSettings,
) -> Callable[[Subset, bool], float]:
    """A cached function that approximates a subset's criterion, up to a constant.

    Around the `full` fit, the deviance is a quadratic with the Gram matrix G = XᵀWX and the moment
    m = XᵀWz. For the penalised solution β on a subset's columns,

        score = (βᵀGβ − 2·βᵀm)/scale + excess × the price of a parameter × EDF

    If the function's second argument is true, the subset's smoothing is chosen anew. Otherwise it
    is the full model's, which is quicker.
    """
    design = design_of([effect.block for effect in effects], len(response), response)
    beta, statistics = full.coefficients_for(effects), full.statistics
    eta = design.times(beta)
    weights, residuals, _ = response.family.working(response.y, response.weights, eta)
    gram, penalties = design.gram(weights), design.penalties()
    moment = design.score(weights * residuals) + gram @ beta
    price = statistics.excess * price_of(spec.search_criterion, len(response))
    collinear = find_aliased(gram, penalties).any()

    @cache
    def score(subset: Subset, own_smoothing: bool) -> float:
        used = np.ones(design.width, dtype=bool)
        for effect, columns in zip(effects, design.slices, strict=True):
            used[columns] = effect.term in subset or effect.term not in candidates
        if collinear:
            used[used] = ~find_aliased(gram[np.ix_(used, used)], penalties[:, used])
        active = penalties[:, used].sum(axis=1) > 0
        problem = WorkingProblem(
            gram[np.ix_(used, used)],
            moment[used],
            penalties[np.ix_(active, used)],
            statistics.dispersion,
            beta[used],
        )
        smoothing = (
            SmoothingSearch("reml").update(problem) if own_smoothing else full.log_smoothing[active]
        )
        fitted, inverse, _ = problem.solve(smoothing)
        misfit = float(fitted @ (problem.gram @ fitted - 2 * problem.moment))
        return misfit / statistics.scale + price * float((inverse * problem.gram).sum())

    return score


def _stepwise(
    start: Subset, order: Sequence[Term], score: Callable[[Subset, bool], float], progress: Progress
) -> Iterator[Subset]:
    """Add or drop the one term that helps most, until none does. Yields every subset tried.

    Each step ranks the moves at the full model's smoothing, and decides among the best four at
    their own. A subset may be yielded more than once.
    """
    current = start
    yield current
    for step in range(4 * len(order)):
        progress("Searching stepwise", min(step / len(order), 0.95))
        moves = sorted((current ^ {term} for term in order), key=lambda move: score(move, False))
        yield from moves
        best = min(moves[:4], key=lambda move: score(move, True))
        if score(best, True) >= score(current, True) - 1e-6:
            return
        current = best
