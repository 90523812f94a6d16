"""Both models of a study together: the tariff, the premiums and the summary."""

from functools import cached_property
from typing import Any

import pandas as pd

from pricing_core.classes.rules import Bands, Rectangles
from pricing_core.spec import MODEL_NAMES, Spec
from pricing_core.stages.model import Model, Progress
from pricing_core.stages.notes import on_balance
from pricing_core.stages.study import Study
from pricing_core.tariff.tariff import Tariff, price

_QUANTITIES = ("frequency", "severity", "premium")


class Outcome:
    """What a spec gives on a study. Each part is computed when it is first asked for."""

    def __init__(self, study: Study, spec: Spec, progress: Progress | None = None) -> None:
        self.study = study
        self._spec = study.complete(spec)
        self.models = {name: Model(study, name, self._spec, progress) for name in MODEL_NAMES}

    @cached_property
    def spec(self) -> Spec:
        """The spec with everything filled in that was proposed or tuned."""
        tuned = {str(name): {"zones": m.zones, "alpha": m.alpha} for name, m in self.models.items()}
        return self._spec.replace(**tuned)

    @cached_property
    def tariff(self) -> Tariff:
        """The two GLMs as rating tables."""
        table, ranges = self.study.portfolio.table, {}
        for model in self.models.values():
            rated = [term for term, rule in model.glm.rules.items() if len(rule.labels) > 1]
            for term in [*rated, *(effect.term for effect in model.gam.continuous("linear"))]:
                if term.kind in ("categorical", "crossed") or self._zoned_by_code(term.kind):
                    continue
                for name in term.columns:
                    values = table.numbers(name).values
                    ranges[name] = (float(values[0]), float(values[-1]))
        return Tariff(
            id_column=self.study.portfolio.columns.id,
            ranges=ranges,
            frequency=self.models["frequency"].glm.rating,
            severity=self.models["severity"].glm.rating,
        )

    @cached_property
    def premiums(self) -> pd.DataFrame:
        """The id, and the annual frequency, severity and premium by GAM and GLM, of each policy."""
        frequency, severity = (self.models[name].gam_values() for name in MODEL_NAMES)
        prices = price(self.tariff, self.study.portfolio.table).assign(
            gam_frequency=frequency, gam_severity=severity, gam_premium=frequency * severity
        )
        order = [f"{kind}_{quantity}" for quantity in _QUANTITIES for kind in ("gam", "glm")]
        return prices[[prices.columns[0], *order]]

    def premium_totals(self) -> dict[str, float]:
        """Σ premium × exposure by GAM and by GLM, and the observed losses."""
        portfolio = self.study.portfolio
        return {
            "gam_total": float(self.premiums["gam_premium"].to_numpy() @ portfolio.exposure),
            "glm_total": float(self.premiums["glm_premium"].to_numpy() @ portfolio.exposure),
            "observed": float(portfolio.amount.sum()),
        }

    def warnings(self) -> list[str]:
        """Everything to know about the data and the models."""
        notes = [problem.message for problem in self.study.problems]
        for model in self.models.values():
            notes += [*model.gam_notes(), *model.zone_notes(), *model.class_notes()]
        return notes + on_balance(self.premium_totals(), self._spec.severity)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return {
            **self.study.portfolio.totals(),
            **{name: _summarise(model) for name, model in self.models.items()},
            "premium": self.premium_totals(),
            "warnings": self.warnings(),
            "seconds": {stage: round(spent, 4) for stage, spent in self.study.memo.seconds.items()},
        }

    def _zoned_by_code(self, kind: str) -> bool:
        territories = self.study.territories
        return kind == "spatial" and territories is not None and territories.locator.by == "code"


def _summarise(model: Model) -> dict[str, Any]:
    gam, glm, rules = model.gam.fit.statistics, model.glm.statistics, model.glm.rules
    return {
        "family": model.settings.family,
        "rows": len(model.response),
        "terms": list(model.settings.terms or ()),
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
        "gam": {
            "aic": gam.aic,
            "bic": gam.bic,
            "edf": gam.edf,
            "edf_by_term": {str(t): e.edf for t, e in model.gam.fit.estimates.items()},
            "deviance": gam.deviance,
            "dispersion": gam.dispersion,
            "converged": gam.converged,
        },
        "glm": {
            "aic": glm.aic,
            "bic": glm.bic,
            "parameters": int(glm.edf),
            "deviance": glm.deviance,
            "dispersion": glm.dispersion,
            "converged": glm.converged,
        },
    }
