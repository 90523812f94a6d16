"""Judging the tariff as it was tuned and sold: what a training part takes over from the whole."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pricing_core.analysis.previews import count_now
from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands
from pricing_core.errors import InputError, listing
from pricing_core.in_force.current import Current
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, for_resamples
from pricing_core.spec.commercial import Change
from pricing_core.spec.review import ReviewSpec
from pricing_core.stages.model import Model
from pricing_core.stages.pricing import describe
from pricing_core.stages.tariff_fit import TariffFit


@dataclass(frozen=True)
class AsSold:
    """The choices that were made on all the data. Relativities are not among them."""

    spec: Spec
    """For a training part: with the terms, the cuts, and the numbers of groups and zones."""
    changes: tuple[Change, ...]
    balance: bool
    review: ReviewSpec | None
    current: Current | None

    @classmethod
    def of(cls, fitted: TariffFit) -> Self:
        """Those of a fit to the whole portfolio."""
        pinned = fitted.cover.map(lambda model: {"classes": _classes(model)})
        pricing = fitted.pricing
        review = pricing.reviewing if pricing.reviewing.leans_on_current else None
        _ = pricing.constrained  # a change that fails here is no fault of a fold
        spec = for_resamples(fitted.resolved_spec.replace(**pinned))
        return cls(spec, pricing.changes, pricing.settings.balance, review, fitted.current)

    @property
    def departs(self) -> bool:
        """Whether the sold table is another than the models' own."""
        return bool(self.changes or self.review)

    def costs(self, fitted: TariffFit, table: Table) -> tuple[Floats, list[str]]:
        """The loss cost of a training part's sold table for these policies, and notes on it.

        A manual change that the part's tariff has no factor or class for is left out.
        """
        made, notes = list[Change](), []

        def sold(changes: list[Change]) -> TariffFit:
            commercial = {"changes": [c.model_dump() for c in changes], "balance": self.balance}
            spec = fitted.spec.replace(commercial=commercial, review=self.review)
            return replace(fitted, spec=spec, current=self.current)

        for change in self.changes:
            try:
                _ = sold([*made, change]).pricing.constrained
                made.append(change)
            except InputError:
                notes.append(
                    f"A training part has other classes, so it is judged without this change to "
                    f"{change.factor!r}: {describe(change)}."
                )
        pricing = sold(made).pricing
        costs = pricing.constrained.expected(table, lambda _: None)
        return costs * pricing.balancing_constant(len(made)), notes

    def held(self) -> str:
        """What was held, in words."""
        held = ["the factors and interactions", "the cuts", "the numbers of groups and zones"]
        held += ["the manual changes"] * bool(self.changes)
        held += ["the steps from the tariff in force"] * bool(self.review)
        seen = " So does the tariff in force, if it was fitted to these policies." * bool(
            self.review
        )
        return (
            f"Held as they were chosen on all the data, which flatters the tariff: {listing(held)}."
            f"{seen} The relativities, and which levels and territories go together, were found "
            "again without the test rows."
        )


def _classes(model: Model) -> dict[str, dict[str, Any]]:
    classes: dict[str, dict[str, Any]] = model.settings.model_dump()["classes"]
    for term in model.classing.terms:
        rule = model.classing.glm.rules[term]
        own = {"cuts": rule.cuts} if isinstance(rule, Bands) else {"count": count_now(model, term)}
        classes[term.key] = {"step": classes.get(term.key, {}).get("step")} | own
    return classes
