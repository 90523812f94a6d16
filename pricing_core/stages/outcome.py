"""The models of a study together: the tariff, the premiums and the summary."""

from functools import cached_property
from typing import Any

import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.errors import UnsoundError
from pricing_core.models.response import Statistics
from pricing_core.parallel import Progress
from pricing_core.portfolio.factors import Factor, factor_problems
from pricing_core.portfolio.leaks import leak_problems
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, model_names
from pricing_core.spec.models import SeveritySpec
from pricing_core.stages.completion import complete
from pricing_core.stages.model import Model
from pricing_core.stages.notes import GROSS_IMBALANCE, imbalance_advice, on_balance
from pricing_core.stages.pricing import Pricing
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff, columns_of, price, quantities
from pricing_core.terms import Term


class Outcome:
    """What a spec gives on a study. Each part is computed when it is first asked for."""

    def __init__(self, study: Study, spec: Spec, progress: Progress | None = None) -> None:
        self.study = study
        self.given = complete(study, spec)
        """The spec with its roles and terms, but nothing tuned yet."""
        self.models = {
            name: Model(study, name, self.given, progress) for name in model_names(self.given)
        }
        self.quantity = "premium" if study.portfolio.has_amounts else "frequency"
        """What the models give together: without amounts, only a frequency."""
        self.pricing = Pricing(study, self.models, self.given.commercial)
        self.is_commercial = self.given.commercial is not None

    @cached_property
    def spec(self) -> Spec:
        """The spec with everything filled in that was proposed, searched or tuned."""
        return self.with_fingerprints().replace(
            **{str(name): _resolved(model) for name, model in self.models.items()}
        )

    def with_fingerprints(self) -> Spec:
        """The given spec, with a record of the risks that its merges and changes are made for."""
        sections = {str(name): model.made_for() for name, model in self.models.items()}
        sections |= {"commercial": self.pricing.made_for()} if self.is_commercial else {}
        return self.given.replace(**{name: {"made_for": held} for name, held in sections.items()})

    @cached_property
    def tariff(self) -> Tariff:
        """The GLMs as rating tables, and the commercial tariff if the spec has one.

        Every export, version and quote starts here, so an unsound fit gives none of them.
        """
        self.require_sound()
        sold = self.pricing.commercial if self.is_commercial else None
        return self.technical.model_copy(update={"commercial": sold})

    def require_sound(self) -> None:
        """Refuse GLMs that did not converge, or whose total is grossly off the observed one."""
        for name, model in self.models.items():
            if not model.glm.statistics.converged:
                raise UnsoundError(
                    f"The {name} GLM did not converge, so it gives no tariff. Remove a term that "
                    "overlaps with others, use fewer classes, or choose another family."
                )
        portfolio = self.study.portfolio
        observed = {"glm_frequency": ("claims", float(portfolio.claims.sum()))}
        if self.quantity == "premium":
            observed["glm_premium"] = "losses", self.pricing.observed
        for column in filter(self._glm_prices.__contains__, observed):
            what, total = observed[column]
            ratio = float(self._glm_prices[column].to_numpy() @ portfolio.exposure) / total
            if not 1 / GROSS_IMBALANCE <= ratio <= GROSS_IMBALANCE:
                advice = imbalance_advice(self._severity if what == "losses" else None)
                raise UnsoundError(
                    f"The tariff would charge for {ratio:,.0%} of the observed {what}, so it is "
                    f"not given out.{advice}"
                )

    @cached_property
    def technical(self) -> Tariff:
        """The GLMs as rating tables."""
        table, territories, ranges = self.study.portfolio.table, self.study.territories, {}
        by_value = {"linear", "smooth", "interaction"}
        if territories and territories.locator.by != "code":
            by_value.add("spatial")
        for model in self.models.values():
            for term in model.gam.effects:
                rule = model.glm.rules.get(term)
                if term.kind in by_value and (rule is None or len(rule.labels) > 1):
                    for name in term.columns:
                        values = table.numbers(name).values
                        ranges[name] = (float(values[0]), float(values[-1]))
        ratings: dict[str, Any] = {name: model.glm.rating for name, model in self.models.items()}
        tariff = Tariff(id_column=self.study.portfolio.columns.id, ranges=ranges, **ratings)
        read = columns_of(tariff)
        blanks = {name: marks for name in ranges if (marks := table.unknown_marks(name))}
        reading = territories.reading if territories else None
        coordinates = reading if reading and read & set(reading.columns) else None
        return tariff.model_copy(
            update={"blanks": blanks, "coordinates": coordinates, "scores": self.study.scores}
        )

    @cached_property
    def premiums(self) -> pd.DataFrame:
        """The content of `premiums.csv`."""
        if not self.is_commercial:
            return self._technical_premiums
        return self._technical_premiums.assign(commercial_premium=self.pricing.premiums)

    @cached_property
    def _glm_prices(self) -> pd.DataFrame:
        return price(self.technical, self.study.portfolio.table)

    @property
    def _severity(self) -> SeveritySpec | None:
        return self.given.severity if "severity" in self.models else None

    @cached_property
    def _technical_premiums(self) -> pd.DataFrame:
        """The id, and the annual frequency, severity and premium by GAM and GLM, of each policy."""
        prices = self._glm_prices.copy(deep=False)
        smooth = quantities({name: model.gam_values() for name, model in self.models.items()})
        for name, values in smooth.items():
            prices.insert(list(prices.columns).index(f"glm_{name}"), f"gam_{name}", values)
        return prices

    @property
    def compared(self) -> pd.DataFrame:
        """Each policy's `gam` and `glm` value of the quantity."""
        names = [f"gam_{self.quantity}", f"glm_{self.quantity}"]
        return self._technical_premiums[names].set_axis(["gam", "glm"], axis="columns")

    @property
    def price_name(self) -> str:
        """The column of `premiums` that quotes and exports give."""
        return "commercial_premium" if self.is_commercial else f"glm_{self.quantity}"

    def gam_on(self, table: Table) -> dict[str, Floats]:
        """The GAMs' frequency, severity and premium for other policies."""
        table = self.study.placed(table)
        return quantities({name: m.predictor.expected(table) for name, m in self.models.items()})

    def premium_totals(self) -> dict[str, float]:
        """Σ quantity × exposure by GAM and by GLM, and the observed losses or claims."""
        portfolio, values = self.study.portfolio, self.compared
        observed = portfolio.amount if self.quantity == "premium" else portfolio.claims
        return {
            "gam_total": float(values["gam"].to_numpy() @ portfolio.exposure),
            "glm_total": float(values["glm"].to_numpy() @ portfolio.exposure),
            "observed": float(observed.sum()),
        }

    def warnings(self) -> list[str]:
        """Everything to know about the data and the models."""
        portfolio = self.study.portfolio
        used = {
            name: Factor(name, Term("categorical" if term.is_categorical else "smooth", (name,)))
            for model in self.models.values()
            for term in model.terms
            if term.kind != "spatial"
            for name in term.columns
        }
        problems = [*portfolio.problems, *factor_problems(portfolio, used.values())]
        problems += leak_problems(portfolio, used.keys() - self.study.panel_columns)
        # Each model names its own rare levels.
        notes = [problem.message for problem in problems if problem.check != "rare_levels"]
        for model in self.models.values():
            notes += [*model.gam_notes(), *model.zone_notes(), *model.class_notes()]
        return notes + on_balance(self.premium_totals(), self.quantity, self._severity)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. A model that the tariff does not have is null."""
        return {
            **self.study.portfolio.totals(),
            "engine": self.given.engine,
            **dict.fromkeys(["frequency", "severity", "loss"]),
            **{name: _summarise(model) for name, model in self.models.items()},
            "premium": self.premium_totals() if self.quantity == "premium" else None,
            "commercial": self.pricing.figures() if self.is_commercial else None,
            **self.study.accounts(),
            "warnings": self.warnings() + self.pricing.notes(),
            "seconds": {stage: round(spent, 4) for stage, spent in self.study.memo.seconds.items()},
        }


def _resolved(model: Model) -> dict[str, Any]:
    classes = model.settings.model_dump()["classes"]
    for term, alpha in model.tuned_alphas.items():
        classes[term.key] = classes.get(term.key, {}) | {"alpha": alpha}
    return {
        "terms": [str(term) for term in model.terms],
        "candidates": None,
        "zones": model.zones,
        "alpha": model.alpha,
        "alpha_by_factor": False,
        "classes": classes,
    }


def _summarise(model: Model) -> dict[str, Any]:
    gam, glm, rules = model.gam.fit, model.glm.statistics, model.glm.rules
    by_term = {str(term): estimate.edf for term, estimate in gam.estimates.items()}
    summary = {
        "family": model.settings.family,
        "rows": len(model.response),
        "terms": [str(term) for term in model.terms],
        "alpha": model.alpha,
        "zones": model.zones,
        "cuts": {r.column: list(r.cuts) for r in rules.values() if isinstance(r, Bands)},
        "rectangles": {
            term.title: [
                dict(zip(rule.columns, (list(r.x), list(r.y)), strict=True))
                for r in rule.rectangles
            ]
            for term, rule in rules.items()
            if isinstance(rule, Rectangles)
        },
        "adjustments": glm.adjustments,
        "gam": _figures(gam.statistics) | {"edf": gam.statistics.edf, "edf_by_term": by_term},
        "glm": _figures(glm) | {"parameters": round(glm.edf)},
    }
    if model.search:
        leaders = [
            {"terms": list(map(str, terms)), "aic": s.score("aic"), "bic": s.score("bic")}
            for terms, s in model.search.leaders
        ]
        summary["search"] = {"scored": model.search.scored, "leaders": leaders}
    return summary


def _figures(statistics: Statistics) -> dict[str, Any]:
    figures = {
        name: getattr(statistics, name)
        for name in ("aic", "bic", "deviance", "dispersion", "excess", "converged")
    }
    family = statistics.family
    return figures | ({family.shape_name: family.shape} if family.shape_name else {})
