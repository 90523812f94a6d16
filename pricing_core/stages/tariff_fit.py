"""A portfolio fitted under a spec: its models, and the tariff and premiums that they give."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import Any

import pandas as pd

from pricing_core.arrays import Floats, Indices, by_blocks
from pricing_core.classes.fingerprints import MadeFor, recorded
from pricing_core.errors import InputError, UnsoundError
from pricing_core.in_force.current import Current
from pricing_core.memo import lazy
from pricing_core.parallel import Progress, quiet
from pricing_core.portfolio.derived import Derivations
from pricing_core.portfolio.factors import Factor, factor_problems
from pricing_core.portfolio.leaks import leak_problems
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, commercial_of, cover_of
from pricing_core.spec.commercial import CommercialSpec
from pricing_core.spec.cover import FREQUENCY, Cover, quantities
from pricing_core.spec.models import SeveritySpec
from pricing_core.spec.review import ReviewSpec
from pricing_core.stages import notes
from pricing_core.stages.cache import Cache, Context
from pricing_core.stages.completion import complete
from pricing_core.stages.model import METHODS, Model
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.preparation import insured_for
from pricing_core.stages.pricing import Pricing, level_of
from pricing_core.stages.refinements import merged_classes
from pricing_core.stages.sold import Sold
from pricing_core.tariff.tables import Slope
from pricing_core.tariff.tariff import Tariff, columns_of, format_version_of, ids_of, with_ids
from pricing_core.terms import Term


@dataclass(frozen=True)
class TariffFit:
    """What a spec gives on a portfolio. Each part is computed when it is first asked for.

    For another spec, use `dataclasses.replace`: the stages that it leaves alone are in the cache.
    """

    portfolio: Portfolio
    spec: Spec
    """As it was given."""
    cache: Cache
    progress: Progress = quiet
    current: Current | None = None
    """The tariff in force for this cover."""

    @classmethod
    def of(cls, portfolio: Portfolio, spec: Spec, progress: Progress = quiet) -> "TariffFit":
        """A fit with a cache of its own."""
        return cls(portfolio, spec, Cache(portfolio), progress)

    @lazy
    def completed_spec(self) -> Spec:
        """The spec with its roles and terms, checked against the portfolio. Nothing is tuned."""
        return complete(Context(self.cache), self.portfolio, self.spec)

    @lazy
    def cover(self) -> Cover[Model]:
        """The models."""
        spec, models = self.completed_spec, dict[str, Model]()
        for name in cover_of(spec):
            context, lead = Context(self.cache, self.progress, name), models.get(FREQUENCY.name)
            models[name] = Model(self.portfolio, spec, name, context, METHODS[spec.method], lead)
        return Cover(**models)

    @lazy
    def pricing(self) -> Pricing:
        """The commercial steps. Without `[commercial]` they leave the GLMs' premium as it is."""
        spec, context = self.spec, Context(self.cache)
        settings = commercial_of(spec) or CommercialSpec(balance=False)
        review = spec.review or ReviewSpec()
        return Pricing(
            self.portfolio, self.cover, settings, context, spec.trend, review, self.current
        )

    @lazy
    def sold(self) -> Sold:
        """The premiums that are charged."""
        if self.quantity != "premium":
            raise InputError("Premiums can be compared only if the portfolio has claim amounts.")
        pricing = self.pricing
        expected = pricing.observed * pricing.outlook
        return Sold(
            self.portfolio, pricing.premiums, pricing.free.parts, pricing.settings, expected
        )

    @property
    def quantity(self) -> str:
        """`premium` or, without amounts, `frequency`."""
        return self.cover.quantity

    @property
    def is_commercial(self) -> bool:
        """Whether the spec has a commercial tariff."""
        return commercial_of(self.spec) is not None

    @property
    def has_map(self) -> bool:
        """Whether any model has a smooth map, and so zones."""
        return any(model.gam.spatial for model in self.cover.values())

    @lazy
    def resolved_spec(self) -> Spec:
        """The spec with everything filled in that was proposed, searched or tuned."""
        return self.with_fingerprints().replace(**self.cover.map(_resolved))

    def with_fingerprints(self) -> Spec:
        """The completed spec, with a record of the risks that its merges and changes are for."""
        sections: dict[str, Any] = {n: {"made_for": _made_for(m)} for n, m in self.cover.items()}
        if self.is_commercial:
            sections["commercial"] = {"made_for": self.pricing.made_for()}
        return self.completed_spec.replace(**sections)

    @lazy
    def tariff(self) -> Tariff:
        """The GLMs as rating tables, and the commercial tariff if the spec has one.

        Every export, version and quote starts here, so an unsound fit gives none of them.
        """
        self.require_sound()
        if not self.is_commercial:
            return self.technical
        sold, ranges = self.pricing.commercial, self.technical.ranges
        if self.pricing.reviewing.leans_on_current:  # then it may rate more than the models do
            numeric = (part.reads for part in sold.loss_cost.parts if isinstance(part, Slope))
            bands = (
                t.reads for t in sold.loss_cost.tables if t.rule.kind in ("bands", "rectangles")
            )
            ranges = self._ranges(name for reads in (*numeric, *bands) for name in reads) | ranges
        return self._scorable(
            self.technical.model_copy(update={"commercial": sold, "ranges": ranges})
        )

    def require_sound(self) -> None:
        """Raise an `UnsoundError` if a GLM did not converge, or the tariff is grossly off balance.

        That is, if Σ exposure × frequency, or × premium, is off the observed total by a factor of
        more than `GROSS_IMBALANCE`.
        """
        for name, model in self.cover.items():
            if not model.glm.statistics.converged:
                raise UnsoundError(
                    f"The {name} GLM did not converge, so it gives no tariff. Remove a term that "
                    "overlaps with others, use fewer classes, or choose another family."
                )
        portfolio = self.portfolio
        level = level_of(list(self.cover.values())[:1])
        observed = {"frequency": ("claims", float(portfolio.claims.sum()) * level)}
        if self.quantity == "premium":
            observed["premium"] = "losses", self.pricing.observed
        for quantity in filter(self._glm_totals.__contains__, observed):
            what, total = observed[quantity]
            ratio = self._glm_totals[quantity] / total
            if not 1 / notes.GROSS_IMBALANCE <= ratio <= notes.GROSS_IMBALANCE:
                advice = notes.imbalance_advice(self._severity if what == "losses" else None)
                raise UnsoundError(
                    f"The tariff would charge for {ratio:,.0%} of the observed {what}, so it is "
                    f"not given out.{advice}"
                )

    @lazy
    def technical(self) -> Tariff:
        """The GLMs as rating tables, with the ranges and blanks that scoring must know of."""
        territories = self.portfolio.territories
        by_value = {"linear", "smooth", "interaction", "mixed"}
        if territories and territories.locator.by != "code":
            by_value.add("spatial")
        ranges = self._ranges(
            name
            for model in self.cover.values()
            for term in model.gam.effects
            if term.kind in by_value and model.glm.rates(term)
            for name in term.columns
            if name not in term.as_levels
        )
        ratings: dict[str, Any] = {name: model.glm.rating for name, model in self.cover.items()}
        return self._scorable(Tariff(id_column=self.portfolio.columns.id, ranges=ranges, **ratings))

    @property
    def derived(self) -> Derivations:
        """The derivations behind any factor of the cover, sold or not, and of who has it."""
        tables = (self.pricing.free, *(model.glm.rating for model in self.cover.values()))
        names = [name for table in tables for name in table.reads]
        return self.portfolio.derived.needed_for([*names, insured_for(self.portfolio.cover or "")])

    def _ranges(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        values = {name: self.portfolio.table.numbers(name).values for name in names}
        return {name: (float(held[0]), float(held[-1])) for name, held in values.items()}

    def _scorable(self, tariff: Tariff) -> Tariff:
        """The tariff with all that it takes to read other policies as the portfolio was read."""
        portfolio, read = self.portfolio, columns_of(tariff)
        blanks = {n: marks for n in tariff.ranges if (marks := portfolio.table.unknown_marks(n))}
        reading = portfolio.territories.reading if portfolio.territories else None
        condition = portfolio.cover and insured_for(portfolio.cover)
        insured = condition if condition in portfolio.derived.conditions else None
        more = {
            "blanks": blanks,
            "coordinates": reading if reading and read & set(reading.columns) else None,
            "scores": portfolio.scores,
            "derived": portfolio.derived.needed_for([*read, *filter(None, [insured])]),
            "insured": insured,
        }
        tariff = tariff.model_copy(update=more)
        return tariff.model_copy(update={"format_version": format_version_of(tariff)})

    @lazy
    def premiums(self) -> pd.DataFrame:
        """The content of `premiums.csv`: the id and the annual values of each priced policy."""
        smooth, classed = quantities(self._gam_values), quantities(self._glm_values)
        columns: dict[str, Floats] = {}
        for name in classed:
            columns |= {f"gam_{name}": smooth[name], f"glm_{name}": classed[name]}
        if self.is_commercial:
            columns["commercial_premium"] = self.pricing.premiums
        prices = pd.DataFrame(columns, copy=False)
        return with_ids(prices, ids_of(self.technical), self.portfolio.table)

    def compared(self, rows: Indices | slice = slice(None)) -> pd.DataFrame:
        """These policies' annual premium (or frequency), in the columns `gam` and `glm`."""
        models = self.cover.values()
        gam = prod(model.gam_values[rows] for model in models)
        glm = prod(model.glm_values[rows] for model in models)
        return pd.DataFrame({"gam": gam, "glm": glm}, copy=False)

    @property
    def _gam_values(self) -> Cover[Floats]:
        return self.cover.map(lambda model: model.gam_values)

    @property
    def _glm_values(self) -> Cover[Floats]:
        return self.cover.map(lambda model: model.glm_values)

    @lazy
    def _gam_totals(self) -> dict[str, float]:
        return self._totals(self._gam_values)

    @lazy
    def _glm_totals(self) -> dict[str, float]:
        return self._totals(self._glm_values)

    def _totals(self, values: Cover[Floats]) -> dict[str, float]:
        """By quantity, Σ exposure × value."""

        def of_block(rows: slice) -> dict[str, float]:
            own, exposure = quantities(values.map(lambda v: v[rows])), self.portfolio.exposure[rows]
            return {name: float(column @ exposure) for name, column in own.items()}

        blocks = by_blocks(of_block, len(self.portfolio))
        return {name: sum(block[name] for block in blocks) for name in blocks[0]}

    @property
    def _severity(self) -> SeveritySpec | None:
        return self.spec.severity if self.cover.severity else None

    @property
    def price_name(self) -> str:
        """The column of `premiums` that quotes and exports give."""
        return "commercial_premium" if self.is_commercial else f"glm_{self.quantity}"

    def gam_on(self, table: Table) -> dict[str, Floats]:
        """The GAMs' frequency, severity and premium for other policies."""
        table = self.portfolio.placed(table)
        return quantities(self.cover.map(lambda model: model.predictor.expected(table)))

    def premium_totals(self) -> dict[str, float]:
        """Σ exposure × annual premium (or frequency) by GAM and GLM, and the observed total."""
        portfolio = self.portfolio
        observed = portfolio.amount if self.quantity == "premium" else portfolio.claims
        return {
            "gam_total": self._gam_totals[self.quantity],
            "glm_total": self._glm_totals[self.quantity],
            "observed": float(observed.sum()),
        }

    def warnings(self) -> list[str]:
        """Everything to know about the data and the models."""
        portfolio = self.portfolio
        used = {
            name: Factor(name, Term("categorical" if name in term.as_levels else "smooth", (name,)))
            for model in self.cover.values()
            for term in model.terms
            if term.kind != "spatial"
            for name in term.columns
        }
        problems = [*portfolio.problems, *factor_problems(portfolio, used.values())]
        problems += leak_problems(portfolio, used.keys() - portfolio.panel_columns)
        # Each model names its own rare levels.
        said = [notes.on_problem(p) for p in problems if p.check != "rare_levels"]
        for model in self.cover.values():
            said += [*notes.on_gam(model), *notes.on_zones(model), *notes.on_classes(model)]
        totals = self.premium_totals()
        totals["observed"] *= level_of(list(self.cover.values()))
        return said + notes.on_balance(totals, self.quantity, self._severity)


def _made_for(model: Model) -> MadeFor:
    named = merged_classes(model.settings)
    return recorded(model.settings.made_for, named, lambda name: model.classing.glm.rule_of(name))


def _resolved(model: Model) -> dict[str, Any]:
    classes = model.settings.model_dump()["classes"]
    for term, alpha in model.classing.own_alphas.items():
        classes[term.key] = classes.get(term.key, {}) | {"alpha": alpha}
    return {
        "terms": [str(term) for term in model.terms],
        "candidates": None,
        "zones": None if model.zoning.count == 1 else model.zoning.count,
        "alpha": model.classing.alpha,
        "alpha_by_factor": False,
        "classes": classes,
        **model.response_settings.model_dump(),
        **({"search_interactions": False} if model.is_shrunken else {}),
    }
