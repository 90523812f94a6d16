"""From the models' GLMs to the tariff that is sold."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.classes.fingerprints import MadeFor, moved, recorded
from pricing_core.classes.rules import Rule
from pricing_core.errors import InputError, listing
from pricing_core.in_force.current import Current
from pricing_core.memo import lazy
from pricing_core.models.families import Gamma
from pricing_core.models.response import LARGE_LOSSES, Response
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.spec.commercial import Change, CommercialSpec, NoClaimDiscount
from pricing_core.spec.cover import Cover
from pricing_core.spec.review import ReviewSpec, TrendSpec
from pricing_core.stages.cache import Context, stage
from pricing_core.stages.gam import Gam
from pricing_core.stages.glm import Glm
from pricing_core.stages.model import Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.review import Review
from pricing_core.stages.trends import on_trends, trend_factor
from pricing_core.tariff.commercial import Commercial, Expenses
from pricing_core.tariff.constraints import constrain
from pricing_core.tariff.renewal import Renewal, renew
from pricing_core.tariff.tables import RatingModel
from pricing_core.tariff.union import multiply


@dataclass(frozen=True)
class Pricing:
    """The commercial steps: one table → manual changes → loadings → expenses."""

    portfolio: Portfolio
    cover: Cover[Model]
    settings: CommercialSpec
    context: Context
    trend: TrendSpec | None = None
    reviewing: ReviewSpec = field(default_factory=ReviewSpec)
    current: Current | None = None

    @lazy
    def changes(self) -> tuple[Change, ...]:
        """The manual changes, in the order in which they apply."""
        return self.settings.manual_changes

    @property
    def departs(self) -> bool:
        """Whether the sold table is other than the models': by hand, or by a review."""
        return bool(self.changes) or self.reviewing.leans_on_current

    @lazy
    def technical(self) -> RatingModel:
        """The technical premium as one table, on the union of the models' classes."""
        return _one_table(self.context, self.portfolio, [m.glm for m in self.cover.values()])

    @lazy
    def review(self) -> Review | None:
        """The way from the tariff in force, if this cover has one."""
        if self.current is None:
            return None
        return Review(self.portfolio, self.cover, self.technical, self.current, self.reviewing)

    @lazy
    def free(self) -> RatingModel:
        """The table before any manual change: the technical one, or what a review proposes."""
        if not self.reviewing.leans_on_current:
            return self.technical
        if self.review is None:
            raise InputError(
                "The review starts or steps from a tariff in force, and none is given for this "
                "cover. Give one with --current; for several covers, a sheet needs a column cover. "
                "Or leave out start, step and steps under [review]."
            )
        return self.review.proposed

    @lazy
    def moved(self) -> list[tuple[str, str]]:
        """The classes that a change names, and that now hold other risks than it was made for."""
        return moved(self.settings.made_for, self._named, self._rule_of)

    def made_for(self) -> MadeFor:
        """The fingerprints of the classes that the changes name."""
        return recorded(self.settings.made_for, self._named, self._rule_of)

    def after(self, count: int) -> RatingModel:
        """The table after the first `count` manual changes."""
        changes = self.changes[:count]
        if not changes:
            return self.free
        if self.moved:
            classes = listing(f"{label!r} of {factor!r}" for factor, label in self.moved)
            raise InputError(
                f"A manual change was made for {classes}, which now holds other risks, because "
                "the zones, the terms or the data have changed. Go back to them, undo the change, "
                "or confirm it for the new risks (in a spec, by removing made_for)."
            )
        plain = [change.model_copy(update={"reason": None}) for change in changes]
        direct = self.cover.loss
        is_plain = direct and not (direct.is_shrunken or direct.controls or self.free.offsets)
        loss = direct.gam if direct and is_plain and self.free is self.technical else None
        return _refit(self.context, self.portfolio, self.free, plain, loss)

    @lazy
    def constrained(self) -> RatingModel:
        """The table after all the manual changes."""
        return self.after(len(self.changes))

    @lazy
    def observed(self) -> float:
        """The losses to balance to: those of the portfolio, at the levels of its controls."""
        return self.portfolio.losses * level_of(list(self.cover.values()))

    def total(self, count: int) -> float:
        """Σ exposure × loss cost after `count` changes, before any balancing or trend."""
        return float(self._costs(count) @ self.portfolio.exposure)

    def balancing_constant(self, count: int) -> float:
        """Observed losses / `total(count)`, or 1 if the spec does not balance."""
        return self.observed / self.total(count) if self.settings.balance else 1.0

    @lazy
    def outlook(self) -> float:
        """Expected losses / observed losses.

        It is the trend and claims handling, times any large-loss loading chosen by hand over the
        fitted one.
        """
        loading = self.large_losses / self.technical.adjustments.get(LARGE_LOSSES, 1.0)
        return loading * self.trend_factor * (1 + self.reviewing.claims_handling)

    def renewal(self, scale: NoClaimDiscount) -> Renewal:
        """How a no-claim discount moves the portfolio, and the premium with it."""
        if self.cover.frequency is None:
            raise InputError("A no-claim discount needs a model of the claim frequency.")
        base = self.constrained.base * self.balancing_constant(len(self.changes))
        sold = self.constrained.model_copy(update={"base": base})
        moves, counts = scale.model_copy(update={"adjust": False}), self.cover.frequency.glm
        return _renewal(self.context, self.portfolio, moves, counts, self.free, sold)

    @lazy
    def commercial(self) -> Commercial:
        """The tariff that is sold: the constrained table, its loadings, and the expenses.

        The loadings are the models' own, large losses, trend, balancing and renewal. Those that
        equal 1 are left out.
        """
        settings, scale = self.settings, self.settings.no_claim_discount
        loadings = self.free.adjustments | {
            LARGE_LOSSES: self.large_losses,
            "trend": self.trend_factor,
            "claims handling": 1 + self.reviewing.claims_handling,
            "balancing": self.balancing_constant(len(self.changes)),
            "renewal": self.renewal(scale).loading if scale and scale.adjust else 1.0,
        }
        loadings = {name: value for name, value in loadings.items() if value != 1}
        return Commercial(
            loss_cost=self.constrained.model_copy(update={"adjustments": loadings}),
            changes=self.changes,
            **Expenses.of(settings).model_dump(),
        )

    @lazy
    def premiums(self) -> Floats:
        """Each policy's premium for a year."""
        return self.commercial.premiums(self.portfolio.table)

    def premiums_after(self, count: int, *, rounded: bool = True) -> Floats:
        """Each policy's annual premium if only the first `count` changes were made.

        The loadings and expenses stay as they are, but the table is balanced anew.
        """
        sold = self.commercial if rounded else self.commercial.model_copy(update={"rounding": None})
        loading = sold.loss_cost.base_rate / self.constrained.base_rate
        balance = self.balancing_constant(count) / self.balancing_constant(len(self.changes))
        return sold.charge(self._costs(count) * loading * balance)

    def figures(self) -> dict[str, Any]:
        """The `commercial` part of `summary.json`."""
        exposure, sold, made = self.portfolio.exposure, self.commercial, len(self.changes)
        income, scale = float(self.premiums @ exposure), self.settings.no_claim_discount
        if income <= 0:
            raise InputError(f"Rounding to {sold.rounding:g} makes every premium 0.")
        return {
            "base_free": self._free_base(),
            "base_constrained": self.constrained.base,
            "total_before_balancing": self.total(made),
            "balancing_constant": self.balancing_constant(made),
            "loadings": sold.loss_cost.adjustments,
            "expected_losses": self.observed * self.outlook,
            "total_premium": income,
            "loss_ratio": self.observed * self.outlook / income,
            "share_at_minimum": float(np.mean(self.premiums == sold.minimum_premium)),
            "renewal_adjustment": self.renewal(scale).adjustment if scale else None,
            "renewal_loading": self.renewal(scale).loading if scale else None,
        }

    def change_log(self) -> pd.DataFrame:
        """Each change and its effect, beside the tariff with only the changes before it.

        `total` is on the loss cost before balancing. The others are on single premiums after it.
        """
        rows, exposure = [], self.portfolio.exposure
        for number, change in enumerate(self.changes, 1):
            before, after = (self.premiums_after(n, rounded=False) for n in (number - 1, number))
            moves = (after / before - 1).round(9) + 0.0
            total = round(self.total(number) / self.total(number - 1) - 1, 9) + 0.0
            typical = np.average(np.abs(moves), weights=exposure)
            about = (number, change.factor, describe(change), change.reason or "")
            rows.append((*about, total, typical, moves.min(), moves.max()))
        names = ["number", "factor", "change", "reason", "total", "typical", "lowest", "highest"]
        return pd.DataFrame(rows, columns=names)

    def notes(self) -> list[str]:
        """Warn of a broken order, a removed factor that still counts, and 5 typed for 5%."""
        sold, notes = self.constrained, on_trends(self.cover, self.trend) if self.trend else []
        if self.review and self.reviewing.leans_on_current:
            notes += self.review.notes()
        held = {c: d for model in self.cover.values() for c, d in model.settings.monotone.items()}
        free = {part.factor: part for part in self.free.parts}
        for table in (table for table in sold.tables if table.factor in held):
            known = len(table.classes) - (table.labels[-1] == UNKNOWN)
            sign = 1 if held[table.factor] == "increasing" else -1
            before, after = (
                (sign * np.diff(side.relativities[:known]) > -1e-9).all()
                for side in (free[table.factor], table)
            )
            if before and not after:
                notes.append(f"After the manual changes, {table.factor!r} is no longer monotone.")
            elif not after:
                notes.append(
                    f"{table.factor!r} is monotone in one model, but not in the premium. Hold it "
                    "to the same direction in the other model too."
                )
        for part in (free[change.factor] for change in self.changes if change.remove):
            if left := [repr(p.factor) for p in sold.parts if set(part.reads) <= set(p.reads)]:
                notes.append(f"{part.factor!r} is taken out, but still counts in {listing(left)}.")
        for name, most in (("trend", 0.5), ("large_loss_loading", 1.0)):
            if (value := getattr(self.settings, name) or 0) >= most:
                said = name.replace("_", "-", 1).replace("_", " ")
                notes.append(
                    f"The {said} is {value:.0%}. A spec writes {value:g}% as {value / 100:g}."
                )
        return notes

    @property
    def _named(self) -> list[tuple[str, str]]:
        """The classes that decide a premium. A base does only if something is fixed against it."""
        fixes = [change for change in self.changes if change.relativities]
        on_base = {change.factor for change in fixes if change.against is None}
        rebased = [change for change in self.changes if change.factor in on_base]
        return [pair for change in (*fixes, *rebased) for pair in change.named]

    def _rule_of(self, factor: str) -> Rule | None:
        return next((table.rule for table in self.free.tables if table.factor == factor), None)

    def _free_base(self) -> float:
        """The free table's value for the risk that the constrained base rate is for."""
        free, base = {table.factor: table for table in self.free.tables}, self.free.base
        for table in self.constrained.tables:
            for own, line in zip(free[table.factor].classes, table.classes, strict=True):
                base *= own.relativity / line.relativity if line.status == "base" else 1
        return base

    @lazy
    def trend_factor(self) -> float:
        """What the trend makes of the losses: by `[trend]`, or else (1 + trend)^years."""
        if self.trend:
            return trend_factor(self.portfolio, self.cover, self.trend)
        return float((1 + self.settings.trend) ** self.settings.trend_years)

    @property
    def large_losses(self) -> float:
        """The loading for large losses, as chosen or else as fitted."""
        chosen = self.settings.large_loss_loading
        return self.free.adjustments.get(LARGE_LOSSES, 1.0) if chosen is None else 1 + chosen

    def _costs(self, count: int) -> Floats:
        return _loss_costs(self.context, self.portfolio, self.after(count))


def level_of(models: Sequence[Model]) -> float:
    """The models' total with each control at the level that is priced, over that as fitted."""
    controls = [found for model in models if (found := model.glm_controls)]
    if not any(c.at is not None for c in models[0].controls.values()):
        return 1.0
    portfolio = models[0].portfolio
    fitted = prod(model.fitted_glm.rating.expected(portfolio.table) for model in models)
    moved = prod(found.at_levels / found.own_levels for found in controls)
    return float(np.average(moved, weights=fitted * portfolio.exposure))


@stage("commercial_table", keep=2)
def _one_table(context: Context, portfolio: Portfolio, glms: Sequence[Glm]) -> RatingModel:
    return multiply([glm.rating for glm in glms], portfolio)


@stage("commercial_costs", keep=2, rows=2e7, by_row=True)
def _loss_costs(context: Context, portfolio: Portfolio, table: RatingModel) -> Floats:
    return table.expected(portfolio.table)


@stage("commercial_refit", keep=64)
def _refit(
    context: Context,
    portfolio: Portfolio,
    free: RatingModel,
    changes: Sequence[Change],
    loss: Gam | None,
) -> RatingModel:
    """Hold the changed relativities as an offset, and refit the others (Spedicato 2011).

    A Tweedie model is refitted to the losses. Frequency × severity is refitted to its own
    premiums, by a gamma GLM weighted by exposure. So is any shrunken model, whose shrinkage a refit
    to the losses would undo.
    """

    def compute() -> RatingModel:
        if loss:
            return constrain(free, changes, portfolio.table, loss.response)
        premium = _loss_costs(context, portfolio, free) * (free.base / free.base_rate)
        own = Response(
            "premium", Gamma(), slice(None), premium, portfolio.exposure, portfolio.claims
        )
        return constrain(free, changes, portfolio.table, own)

    return context.on_disk(compute)


@stage("commercial_renewal", keep=64)
def _renewal(
    context: Context,
    portfolio: Portfolio,
    scale: NoClaimDiscount,
    counts: Glm,
    free: RatingModel,
    sold: RatingModel,
) -> Renewal:
    family = counts.statistics.family
    theta = family.shape if family.shape_name == "theta" else None
    return renew(portfolio, scale, counts.rating, free, sold, theta)


def describe(change: Change) -> str:
    """A change in words."""
    if change.remove:
        return "Taken out of the sold tariff"
    if change.relativities is None:
        return f"Base level set to {change.base}"
    held = "; ".join(f"{name} = {value:g}" for name, value in change.relativities.items())
    unnamed = change.against is not None and change.against not in change.relativities
    return f"Fixed: {held}" + f", against {change.against}" * unnamed
