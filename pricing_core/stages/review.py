"""From the tariff in force, towards the one that is indicated, to the one that is proposed.

With a factor's step t, its proposed relativities are current^(1 − t) × indicated^t.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import InputError, suggestion
from pricing_core.in_force.current import Current
from pricing_core.memo import lazy
from pricing_core.spec.cover import Cover
from pricing_core.spec.review import ReviewSpec
from pricing_core.stages.changes import changes_to
from pricing_core.stages.model import Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.tariff.comparison import Shared, on_shared_classes
from pricing_core.tariff.tables import Part, RatingModel, Slope
from pricing_core.tariff.union import named_apart

_SAME = 1e-10
_COLUMNS = ["factor", "level", "exposure", "current", "indicated", "proposed"]


@dataclass(frozen=True)
class Review:
    """One cover's review. `technical` is its fresh fit as one table, which sets the level."""

    portfolio: Portfolio
    cover: Cover[Model]
    technical: RatingModel
    in_force: Current
    settings: ReviewSpec

    @lazy
    def current(self) -> Current:
        """The tariff in force without the factors that are `_taken_out`, and with the offsets."""
        rating = self.in_force.rating
        kept = {
            "tables": tuple(part for part in rating.tables if part not in self._taken_out),
            "slopes": tuple(part for part in rating.slopes if part not in self._taken_out),
            "offsets": tuple(dict.fromkeys(self.technical.offsets + rating.offsets)),
        }
        return replace(self.in_force, rating=rating.model_copy(update=kept))

    @lazy
    def _taken_out(self) -> list[Part]:
        """The factors in force that read a control, which is not sold, or a new offset."""
        controls, rating = next(iter(self.cover.values())).controls, self.in_force.rating
        held = {(name,) for name in self.technical.offsets if name not in rating.offsets}
        return [p for p in rating.parts if p.reads in held or controls.keys() & set(p.reads)]

    @lazy
    def indicated(self) -> list[RatingModel]:
        """Models whose product has the indicated relativities."""
        if self.settings.start == "fresh":
            return [self.technical]
        own = self.settings.start == "current_classes"
        return [self.current.rating, *changes_to(self.current, self.cover, on_its_classes=own)]

    @lazy
    def factors(self) -> list[Shared]:
        """Each table's current and indicated log relativities, against one base class.

        A class that one side lacks gets the factor's mean change.
        """
        sides = self.current.rating.tables, [t for model in self.indicated for t in model.tables]
        found = []
        for factor in on_shared_classes(sides, self.portfolio):
            (old, new), base = factor.logs, factor.base(self.portfolio)
            mean = np.average(np.nan_to_num(new - old), weights=factor.exposure(self.portfolio))
            old = np.where(np.isnan(old), new - mean, old)
            new = np.where(np.isnan(new), old + mean, new)
            logs = [old, new - mean] if base is None else [old - old[base], new - new[base]]
            found.append(replace(factor, logs=np.nan_to_num(logs)))
        return found

    @property
    def names(self) -> list[str]:
        """The factors that have a step."""
        lines = (slope.factor for slope, _ in self._slopes)
        return list(dict.fromkeys([*(factor.factor for factor in self.factors), *lines]))

    def step(self, factor: str) -> float:
        """How far a factor goes from current, at 0, to indicated, at 1."""
        return self.settings.steps.get(factor, self.settings.step)

    @lazy
    def proposed(self) -> RatingModel:
        """The tariff at the spec's steps, with the loadings and the total of the technical one.

        A factor that is flat is left out. An offset takes no step: it is held or it is not.
        """
        tables = [f.table(self._logs(f), self.portfolio) for f in self.factors]
        kept = [table for table in tables if np.ptp(np.log(table.relativities)) > _SAME]
        patched = {name for t in kept if t.rule.kind == "patches" for name in t.reads}
        kept = [t for t in tables if t in kept or (len(t.reads) == 1 and t.reads[0] in patched)]
        slopes = [
            slope.model_copy(update={"coefficient": value})
            for slope, (old, new) in self._slopes
            if (value := old + self.step(slope.factor) * (new - old))
        ]
        steps = set(map(self.step, self.names)) or {self.settings.step}
        offsets = (self.indicated[0] if steps == {1} else self.current.rating).offsets
        if steps not in ({0}, {1}) and (lacking := set(offsets) - set(self.indicated[0].offsets)):
            raise InputError(
                f"The tariff in force holds {min(lacking)!r} as an offset, and the fresh fit does "
                "not, so no step lies between them. Make it an offset of the model too."
            )
        parts = {"tables": tuple(kept), "slopes": tuple(slopes), "offsets": offsets}
        model, table = self.technical.model_copy(update=parts), self.portfolio.table
        totals = [own.expected(table) @ self.portfolio.exposure for own in (self.technical, model)]
        return model.model_copy(update={"base": float(model.base * totals[0] / totals[1])})

    def relativities(self, sold: RatingModel) -> pd.DataFrame:
        """By `factor` and `level`: `exposure`, and `current`, `indicated` and `proposed`.

        `proposed` is as in `sold`, which has any manual changes.
        """
        frames, shared = [], self.factors
        blanked = [
            factor.table(np.zeros(factor.logs.shape[1]), self.portfolio) for factor in shared
        ]
        for factor, own in zip(
            shared, on_shared_classes([blanked, sold.tables], self.portfolio), strict=False
        ):
            (old, new), base = np.exp(factor.logs), factor.base(self.portfolio)
            proposed, exposure = np.exp(own.logs[1]), factor.exposure(self.portfolio)
            known = exposure > 0
            level = np.exp(np.average(np.log(proposed / old)[known], weights=exposure[known]))
            lines: dict[str, object] = {
                "factor": factor.factor,
                "level": factor.rule.labels,
                "exposure": exposure,
            }
            lines |= {"current": old, "indicated": new}
            lines["proposed"] = proposed / (level if base is None else proposed[base])
            frames.append(pd.DataFrame(lines))
        for slope, values in self._slopes:
            ends = slope.column, slope.low, slope.high
            per_unit = sum(s.coefficient for s in sold.slopes if (s.column, s.low, s.high) == ends)
            line = [slope.factor, slope.labels[0], self.portfolio.exposure.sum()]
            frames.append(pd.DataFrame([[*line, *np.exp([*values, per_unit])]], columns=_COLUMNS))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_COLUMNS)

    def notes(self) -> Iterator[str]:
        """Factors in force that are not proposed, and steps for factors that there are not."""
        for part in self._taken_out:
            yield (
                f"{part.factor!r} of the tariff in force is left out of the proposal, since it "
                "reads a control or an offset."
            )
        for name in (name for name in self.settings.steps if name not in self.names):
            yield f"The review has no factor {name!r} to step. {suggestion(name, self.names)}"

    def _logs(self, factor: Shared) -> Floats:
        old, new = factor.logs
        return np.asarray(old + self.step(factor.factor) * (new - old))

    @lazy
    def _slopes(self) -> list[tuple[Slope, Floats]]:
        """Each line, with its current and its indicated coefficient."""
        found: dict[object, tuple[Slope, Floats]] = {}
        for side, model in [(0, self.current.rating), *((1, model) for model in self.indicated)]:
            for slope in model.slopes:
                key = slope.column, slope.low, slope.high, slope.unknown and slope.base_value
                named = slope.model_copy(
                    update={"factor": f"{slope.column}, per unit", "std_error": None}
                )
                found.setdefault(key, (named, np.zeros(2)))[1][side] += slope.coefficient
        apart = named_apart([slope for slope, _ in found.values()])
        return [
            (s, v) for s, (_, v) in zip(apart, found.values(), strict=True) if isinstance(s, Slope)
        ]
