"""The GLM refitted on each period alone, to show whether its relativities are stable in time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pricing_core.arrays import with_interval
from pricing_core.errors import InputError, listing
from pricing_core.models.effects import CategoricalEffect, Effect, categorical_effect, merge_levels
from pricing_core.portfolio.periods import periods_in
from pricing_core.portfolio.table import Levels
from pricing_core.stages.glm import solve
from pricing_core.stages.model import Model
from pricing_core.tariff.tables import rated_classes

MOST_PERIODS = 24


def relativities_by_period(model: Model, column: str) -> pd.DataFrame:
    """Refit a model's GLM, with the same classes and bases, on each period of a column.

    There is a row for each `period`, `factor` and `level`, with its `relativity`, its `exposure`,
    and the 95% interval from `lower` to `upper`. Terms that read the column itself are dropped.
    Nothing is shrunk in these refits, whatever the method: they show each period's own experience.

    A class without an estimate in a period is left out, and so is a period that cannot be fitted.
    It is an `InputError` unless the column has 2 to `MOST_PERIODS` periods.
    """
    portfolio, whole = model.portfolio, model.refined.response
    periods, lines = periods_in(portfolio.table, column), []
    if not 2 <= len(periods.labels) <= MOST_PERIODS:
        raise InputError(
            f"Relativities are compared over 2 to {MOST_PERIODS} periods, and column {column!r} "
            f"has {len(periods.labels):,}."
        )
    positions = np.arange(len(portfolio))[whole.rows]
    for code, period in enumerate(periods.labels):
        model.context.progress(f"Fitting {period}", code / len(periods.labels))
        kept = periods.codes[positions] == code
        part = {name: getattr(whole, name)[kept] for name in ("y", "weights", "claims")}
        response, effects = replace(whole, rows=positions[kept], **part), list[Effect]()
        if not response.claims.any():
            continue
        try:
            for effect in model.refined.effects:
                if column in effect.term.columns:
                    continue
                if isinstance(effect, CategoricalEffect):
                    levels, base, merged = _classes(effect, as_groups=model.is_shrunken)
                    own = categorical_effect(effect.term, levels, portfolio, response, base=base)
                    effects.append(merge_levels(own, merged))
                else:
                    block = replace(effect.block, codes=effect.block.codes[kept])
                    effects.append(replace(effect, block=block))
            fit = solve(effects, response, model.spec.engine)
        except InputError:
            continue
        for effect in (effect for effect in effects if isinstance(effect, CategoricalEffect)):
            for line in rated_classes(effect, fit.estimates[effect.term]):
                if line.status in ("estimated", "base", "merged"):
                    figures = line.relativity, line.std_error or 0.0, line.exposure
                    lines.append((period, effect.term.title, line.label, *figures))
    names = ["period", "factor", "level", "relativity", "error", "exposure"]
    frame = pd.DataFrame(lines, columns=names)
    logs, errors = np.log(frame["relativity"].to_numpy(float)), frame.pop("error").to_numpy(float)
    _, lower, upper = with_interval(logs, errors)
    return frame.assign(lower=lower, upper=upper)


def _classes(
    effect: CategoricalEffect, *, as_groups: bool
) -> tuple[Levels, int, tuple[tuple[int, ...], ...]]:
    """A factor's levels, its base and its merges. `as_groups` makes one level of each merge."""
    if not as_groups:
        return effect.levels, effect.base, effect.merged
    first, names = np.arange(len(effect.levels.labels)), list(effect.levels.labels)
    for group in effect.merged:
        first[list(group)], names[group[0]] = group[0], listing((names[at] for at in group), most=2)
    kept, recode = np.unique(first, return_inverse=True)
    levels = Levels(recode.astype(np.int32)[effect.levels.codes], tuple(names[at] for at in kept))
    return levels, int(recode[effect.base]), ()
