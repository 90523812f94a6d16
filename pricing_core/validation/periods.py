"""The GLM refitted on each period alone, to show whether its relativities are stable in time."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import chi2

from pricing_core.arrays import totals, with_interval
from pricing_core.errors import InputError, listing
from pricing_core.models.effects import CategoricalEffect, Effect, categorical_effect, merge_levels
from pricing_core.portfolio.periods import period_column, periods_in, years_in
from pricing_core.portfolio.table import Levels
from pricing_core.shrinkage.partitions import margins
from pricing_core.shrinkage.solver import noise
from pricing_core.stages.glm import solve
from pricing_core.stages.model import Model
from pricing_core.tariff.tables import rated_classes

MOST_PERIODS = 24


def relativities_by_period(model: Model, column: str | None = None) -> pd.DataFrame:
    """Refit a model's GLM, with the same classes and bases, on each period.

    The periods are those of `column`, by default the one with that role.

    There is a row for each `period`, `factor` and `level`, with its `relativity`, its `exposure`,
    and the 95% interval from `lower` to `upper`. Terms that read the column itself are dropped.
    Nothing is shrunk in these refits, whatever the method: they show each period's own experience.

    A class without an estimate in a period is left out, and so is a period that cannot be fitted.
    It is an `InputError` unless the column has 2 to `MOST_PERIODS` periods.
    """
    portfolio, whole = model.portfolio, model.refined.response
    if (column := column or period_column(portfolio)) is None:
        raise InputError("Relativities by period need a column with the role period.")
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


def stability(model: Model) -> pd.DataFrame:
    """For each `factor` of a model's tariff, a test that its effect is the same in all years.

    It is the score test of class × year, beside a level for each class and each year: `chi_2`
    on `df` degrees of freedom, with its `p_value`. The least stable factor is first.
    """
    refined, periods = model.refined, years_in(model.portfolio, "A test of stability")
    response, family = refined.response, refined.fit.statistics.family
    eta = refined.fit.linear_predictor(refined.effects, len(response))
    scale = noise(family, response.y, response.weights, eta, refined.fit.statistics.edf)
    working = family.working(response.y, response.weights, eta)
    by_row = working.weights * working.residuals, family.information(response.weights, eta)
    rows, when, count = [], response.select(periods.codes), len(periods.labels)
    for effect in (e for e in refined.effects if isinstance(e, CategoricalEffect)):
        if model.setup.is_control(effect.term):
            continue
        groups = np.unique(effect.block.basis, axis=0, return_inverse=True)[1].astype(np.int32)
        size, cells = int(groups.max()) + 1, groups[effect.block.codes] * np.int32(count) + when
        score, mass = (totals(cells, size * count, values) / scale for values in by_row)
        root = np.sqrt(mass[mass > 0])
        design, target = margins((size, count))[mass > 0] * root[:, None], score[mass > 0] / root
        solution, _, rank, _ = np.linalg.lstsq(design, target)
        if df := len(root) - int(rank):
            statistic = float(((target - design @ solution) ** 2).sum())
            rows.append((effect.term.title, statistic, df, float(chi2.sf(statistic, df))))
    found = pd.DataFrame(rows, columns=["factor", "chi_2", "df", "p_value"])
    return found.sort_values("p_value", ignore_index=True)
