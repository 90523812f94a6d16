"""The tariff of one quantity, factor by factor: what each is worth, and how it meets the claims."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pricing_core.analysis import profiles
from pricing_core.analysis.profiles import Expected, Outcome, Profile
from pricing_core.arrays import Codes, Floats, ratio, totals
from pricing_core.classes.rules import Bands, Categories, Zones
from pricing_core.coding import recoded, some_rows
from pricing_core.errors import InputError
from pricing_core.memo import lazy
from pricing_core.portfolio.cells import is_number
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import Part, RatingModel, RatingTable, Slope
from pricing_core.terms import Term

MAP = "Territory zone"
_MARKED = ("base", "fixed")


@dataclass
class RatedFactor:
    """A column, a pair of columns or the map, whether the tariff has it or not."""

    name: str
    kind: Literal["column", "pair", "map"]
    terms: dict[str, Term] = field(default_factory=dict)
    """By the models that have it."""
    parts: list[Part] = field(default_factory=list)
    """Its tables and slopes in the tariff."""
    importance: float = 0.0
    """The standard deviation of its log effect in the GAMs, or else in the tariff."""

    @property
    def classes(self) -> int:
        """Its number of classes in the tariff, with a group of levels as one, or of rectangles."""
        return max((_size(part) for part in self.parts if isinstance(part, RatingTable)), default=0)


@dataclass(frozen=True)
class Rates:
    """The frequency, the severity or the premium of a fit."""

    fitted: TariffFit
    quantity: str

    @staticmethod
    def quantities(fitted: TariffFit) -> list[str]:
        """Those that a fit has."""
        return list(dict.fromkeys([*(n for n in fitted.cover if n != "loss"), fitted.quantity]))

    @lazy
    def models(self) -> dict[str, Model]:
        """The models whose product it is."""
        cover = self.fitted.cover
        return {n: model for n, model in cover.items() if self.quantity in (n, "premium")}

    @lazy
    def rating(self) -> RatingModel:
        """A model's GLM. For the premium it is the sold table or, if that fails, the technical."""
        if self.quantity != "premium":
            return self.models[self.quantity].glm.rating
        with suppress(InputError):
            return self.fitted.pricing.constrained
        return self.fitted.pricing.technical

    @lazy
    def outcome(self) -> Outcome:
        """What it is judged against."""
        return profiles.outcome(self._context, self.fitted.portfolio, self.quantity, self._cap)

    @lazy
    def factors(self) -> dict[str, RatedFactor]:
        """By name: those of the models and the tariff by falling importance, then the rest."""
        found, portfolio = dict[frozenset[str] | str, RatedFactor](), self.fitted.portfolio

        def entry(columns: Sequence[str], *, is_map: bool = False) -> RatedFactor:
            if is_map:
                return found.setdefault(MAP, RatedFactor(MAP, "map"))
            new = RatedFactor(" × ".join(columns), "column" if len(columns) == 1 else "pair")
            return found.setdefault(frozenset(columns), new)

        for name, model in self.models.items():
            credible = (Term("categorical", (column,)) for column in model.settings.credibility)
            for term in (*(t for t in model.sold_effects if t.kind != "unknown"), *credible):
                entry(term.columns, is_map=term.kind == "spatial").terms[name] = term
        for part in self.rating.parts:
            is_map = isinstance(part, RatingTable) and isinstance(part.rule, Zones)
            entry(part.reads, is_map=is_map).parts.append(part)
        for factor in found.values():
            factor.importance = self._importance(factor)
        held = {*(self.fitted.completed_spec.controls or ()), *self.rating.offsets}
        for column in (f.column for f in portfolio.factors if f.usable and f.column not in held):
            entry([column])
        if portfolio.spatial_term:
            entry((), is_map=True)
        ranked = sorted(found.values(), key=lambda f: (not (f.terms or f.parts), -f.importance))
        return {factor.name: factor for factor in ranked}

    def profile(self, column: str) -> Profile:
        """A column's exposure, observed relativities and GAM."""
        return profiles.profile(self._context, self._gams, self.quantity, self._cap, column)

    def steps(self, column: str, *, current: bool = False) -> pd.DataFrame | None:
        """The tariff's `relativity` against the average policy, or that of the `current` one.

        For a profile of levels there is a row for each. For a curve there is one for each step,
        from `low` to `high`. It is None if there is no such tariff.
        """
        in_force = self.fitted.current if self.quantity == "premium" else None
        if not (rating := (in_force and in_force.rating) if current else self.rating):
            return None
        parts = [p for p in rating.parts if p.reads == (column,) and not _is_zones(p)]
        profile, portfolio = self.profile(column), self.fitted.portfolio
        exposure = profile.cells["exposure"].to_numpy()
        if profile.curve is None:
            logs, rows = np.zeros(len(exposure)), some_rows(profile.codes(portfolio), len(exposure))
            for part in parts:
                logs += np.log(part.rate(portfolio.table)[rows])
            return pd.DataFrame({"relativity": np.exp(logs - np.average(logs, weights=exposure))})
        first, last = profile.curve.line["value"].iloc[[0, -1]]
        edges = np.unique(
            [first, *(e for p in parts for e in _edges(p, profile) if first < e <= last)]
        )
        mean = np.average(_logs_at(parts, profile.cells["value"].to_numpy()), weights=exposure)
        relativities = np.exp(_logs_at(parts, edges) - mean)
        return pd.DataFrame({"low": edges, "high": [*edges[1:], last], "relativity": relativities})

    def zones(self) -> tuple[Codes, Floats] | None:
        """Each territory's zone from 0, and each zone's relativity against the average policy.

        None unless the tariff has zones of the portfolio's own territories.
        """
        places = self.fitted.portfolio.territories
        for table in self.rating.tables:
            if (
                isinstance(rule := table.rule, Zones)
                and places
                and rule.territories.names == places.names
            ):
                logs = np.log(table.relativities)
                logs -= np.average(logs, weights=[line.exposure for line in table.classes])
                return np.array(rule.zones, np.int32) - 1, np.exp(logs)
        return None

    def averages(self, column: str) -> pd.DataFrame:
        """By dot of a profile, the mean rate: `observed` with its `error`, `gam` and `tariff`.

        All factors count, at the mix of the dot's policies. `current` is the tariff in force, if
        there is one, at the total of the observed losses. `error` is half a 95% interval.
        """
        profile, seen = self.profile(column), self.outcome
        codes, size = self.dots(column), len(profile.observed) + 1
        sums = {"observed": seen.actual, "tariff": self.expected.values, "gam": self.smooth.values}
        if self.quantity == "premium" and (current := self.fitted.current):
            sums["current"] = self._at_total(current.rating).values
        weight = totals(codes, size, seen.weight)[:-1]
        frame = pd.DataFrame(
            {k: ratio(totals(codes, size, v)[:-1], weight) for k, v in sums.items()}
        )
        frame["gam"] /= self.smooth.scale
        variance = ratio(self.expected.noise * frame["tariff"].to_numpy(), weight)
        return frame.assign(error=1.96 * np.sqrt(variance))

    def dots(self, column: str) -> Codes:
        """Each policy's dot in a column's profile. A blank number has the code after the last."""
        profile = self.profile(column)
        dots = np.append(profile.cells["dot"], len(profile.observed))
        return recoded(dots, profile.codes(self.fitted.portfolio))

    @lazy
    def smooth(self) -> Expected:
        """By the GAMs."""
        return profiles.by_gams(self._context, self._gams, self.outcome)

    @lazy
    def expected(self) -> Expected:
        """By the tariff."""
        return self._at_total(self.rating)

    def lines(self, part: Part) -> pd.DataFrame:
        """A table's lines: `level`, `exposure`, `claims`, `relativity`, `status`, and `ratio`.

        That is observed over expected. Levels that share a relativity share a line, cheapest first.
        """
        if isinstance(part, Slope):
            line = {"level": part.labels[0], "relativity": part.relativities[0], "status": ""}
            return pd.DataFrame([line]).assign(exposure=np.nan, claims=np.nan, ratio=np.nan)
        codes = part.rule.codes(self.fitted.portfolio.table)
        frame = pd.DataFrame([line.model_dump() for line in part.classes]).assign(
            level=part.labels,
            actual=totals(codes, len(part.classes), self.outcome.actual),
            expected=totals(codes, len(part.classes), self.expected.values),
        )
        if isinstance(part.rule, Categories) and _size(part) < len(frame):
            sums = dict.fromkeys(("exposure", "claims", "actual", "expected"), "sum")
            marked = frame.assign(status=frame["status"].where(frame["status"].isin(_MARKED), ""))
            others: dict[str, Any] = {"level": ", ".join, "relativity": "first", "status": "max"}
            frame = marked.groupby(np.log(part.relativities).round(10)).agg(sums | others)
        frame["status"] = frame["status"].replace(dict.fromkeys(("estimated", "credibility"), ""))
        frame["ratio"] = ratio(frame["actual"].to_numpy(), frame["expected"].to_numpy())
        columns = ["level", "exposure", "claims", "relativity", "status", "ratio"]
        return frame[columns].reset_index(drop=True)

    @property
    def _context(self) -> Context:
        return Context(self.fitted.cache)

    @lazy
    def _gams(self) -> list[Gam]:
        return [model.gam for model in self.models.values()]

    @property
    def _cap(self) -> float | None:
        return [*self.models.values()][-1].large_loss_threshold

    def _at_total(self, rating: RatingModel) -> Expected:
        values = rating.expected(self.fitted.portfolio.table)
        for found in filter(None, (model.glm_controls for model in self.models.values())):
            values *= found.own_levels * found.own_mix  # else a year's level would pass for a gap
        return self.outcome.expecting(values)

    def _importance(self, factor: RatedFactor) -> float:
        gams = {name: self.models[name].gam for name in factor.terms}
        smooth = [(gams[n], t) for n, t in factor.terms.items() if t in gams[n].effects]
        if smooth and factor.kind == "column":
            profile = self.profile(factor.name)
            return profile.spread(profile.cells["log"].to_numpy())
        variances = [_variance(self._context, gam, term) for gam, term in smooth] or [
            float(np.cov(np.log(t.relativities), aweights=[c.exposure for c in t.classes], ddof=0))
            for t in factor.parts
            if isinstance(t, RatingTable)
        ]
        return float(np.sqrt(sum(variances)))


@stage("profiles", keep=256)
def _variance(context: Context, gam: Gam, term: Term) -> float:
    """Of a term's log effect, over the rows of its model."""
    block = gam.effects[term].block
    weights = totals(block.codes, len(block.basis), gam.response.weights)
    return float(
        np.cov(block.basis @ gam.fit.estimates[term].coefficients, aweights=weights, ddof=0)
    )


def _is_zones(part: Part) -> bool:
    return isinstance(part, RatingTable) and isinstance(part.rule, Zones)


def _size(table: RatingTable) -> int:
    if isinstance(table.rule, Bands):
        return len(table.rule.cuts) + 1
    if isinstance(table.rule, Categories):
        return len(np.unique(np.log(table.relativities).round(10)))
    return len(getattr(table.rule, "rectangles", table.classes))


def _by_value(table: RatingTable) -> tuple[Floats, Floats]:
    """Where each class of a numeric column starts, and its relativity. Blanks are left out."""
    if isinstance(table.rule, Bands):
        return np.array([-np.inf, *table.rule.cuts]), table.relativities
    known = sorted((float(c.label), c.relativity) for c in table.classes if is_number(c.label))
    if len(known) < len(table.classes) - 1 or not known:  # as the table of a slope's blanks
        known = [(-np.inf, 1.0)]
    starts, relativities = np.array(known).T
    return starts, relativities


def _edges(part: Part, profile: Profile) -> Floats:
    """Where a part's relativity changes. A slope is drawn as many small steps."""
    return profile.cells["low"].to_numpy() if isinstance(part, Slope) else _by_value(part)[0]


def _logs_at(parts: Sequence[Part], values: Floats) -> Floats:
    logs = np.zeros(len(values))
    for part in parts:
        if isinstance(part, Slope):
            logs += np.log(part.at(values))
        else:
            starts, relativities = _by_value(part)
            logs += np.log(relativities[np.searchsorted(starts[1:], values, "right")])
    return logs
