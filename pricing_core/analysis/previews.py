"""The classes and zones that any position of a slider would give, without a refit.

Under the paper's method they are exact. Under the recommended one the other factors are held as
they are classed now, so a refit may move a cut. The relativities are means of the GAM.
"""

from collections.abc import Sequence

import numpy as np

from pricing_core.analysis.choices import usual_alpha
from pricing_core.analysis.profiles import Profile
from pricing_core.arrays import Codes, Floats
from pricing_core.classes.finder import CurveClasses
from pricing_core.classes.objective import ALPHA_GRID
from pricing_core.shrinkage.classing import Partition
from pricing_core.shrinkage.partitions import Ladder
from pricing_core.spec.models import MAX_ZONES, ClassSpec, class_spec
from pricing_core.stages.model import Model
from pricing_core.stages.recommended.classes import ALPHAS
from pricing_core.terms import Term


def alphas(model: Model) -> list[float]:
    """The positions of a slider for α: a grid, and every α that the model has now."""
    grid = (*ALPHAS, usual_alpha(model)) if model.is_shrunken else ALPHA_GRID
    own = (spec.alpha for spec in model.settings.classes.values())
    held = (model.classing.alpha, *model.classing.own_alphas.values(), *own)
    return sorted({*grid, *(alpha for alpha in held if alpha is not None)})


def alpha_of(model: Model, term: Term) -> float:
    """The α of a classed term: its own, or else the model's."""
    own = class_spec(model.settings, term.key).alpha
    return model.classing.own_alphas.get(term, model.classing.alpha or 0.0) if own is None else own


def counts(model: Model, term: Term) -> list[int]:
    """The numbers of classes that a term can have. It has none if the method does not class it."""
    if term in model.classing.paths:
        return list(range(1, len(model.classing.paths[term].path.partitions) + 1))
    losses = model.classing.losses.get(term, np.zeros(0))
    return [int(at) + 1 for at in np.flatnonzero(np.isfinite(losses))]


def count_now(model: Model, term: Term) -> int:
    """A classed term's number of classes or rectangles, before any merge."""
    glm = model.classing.glm
    return len(getattr(glm.rules[term], "rectangles", ())) or glm.class_count(term)


def counts_by_alpha(model: Model, term: Term, grid: Sequence[float], *, own: bool) -> list[int]:
    """A term's number of classes at each α: its `own`, or else the model's, which it may ignore."""
    spec, classing = class_spec(model.settings, term.key), model.classing
    if not own and spec != ClassSpec(step=spec.step):
        return [count_now(model, term)] * len(grid)
    if term in classing.paths:
        return [classing.paths[term].path.size(alpha) for alpha in grid]
    losses = classing.losses[term]
    ladder = Ladder(tuple(range(1, len(losses) + 1)), losses)
    ladder = ladder if own else ladder.with_toll(classing.doubts.get(term, 0.0))
    return [ladder.pick(alpha) for alpha in grid]


def partition(model: Model, term: Term, count: int) -> Partition:
    """A curve's cuts, or the group of each level, for one of `counts`."""
    if isinstance(found := model.classing.paths.get(term), CurveClasses):
        return found.path.partitions[count - 1]
    return model.classing.partitions[term][count - 1]


def group_relativities(profile: Profile, groups: Codes) -> Floats:
    """For each level that is drawn, the GAM's mean relativity in its group."""
    logs, exposure = (profile.cells[name].to_numpy() for name in ("log", "exposure"))
    return _means(groups, logs, exposure)[groups[profile.drawn]]


def zonings(model: Model) -> dict[int, tuple[Codes, Floats]]:
    """For each number of zones: every territory's zone, from 0, and each zone's relativity."""
    places, found = model.portfolio.territories, {}
    assert places is not None
    exposure, method = places.sums(model.portfolio.exposure), model.settings.zone_method
    for count in range(2, MAX_ZONES + 1):
        zones = model.method.spatial.partition(model.context, model.gam, count, method)
        found[count] = zones, _means(zones, model.territory_effects, exposure)
    return found


def _means(groups: Codes, logs: Floats, weights: Floats) -> Floats:
    weights = weights + 1e-9
    return np.asarray(np.exp(np.bincount(groups, logs * weights) / np.bincount(groups, weights)))
