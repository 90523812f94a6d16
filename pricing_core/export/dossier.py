"""Everything that the exports draw on, and the tables that several of them share."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.analysis import impact, laws, screening, significance
from pricing_core.classes.rules import Zones
from pricing_core.experience.credibility import HistoryPremiums, price_history
from pricing_core.experience.rating import ScoreRating, renewal_scores
from pricing_core.export.price_list import price_list
from pricing_core.stages.summary import summarise
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.tariff.tables import RatingTable
from pricing_core.tariff.tariff import Tariff
from pricing_core.validation.bootstrap import bootstrap
from pricing_core.validation.holdout import Validation
from pricing_core.validation.metrics import minimax

_LIBRARIES = ("tariff-workbench", "numpy", "scipy", "pandas", "numba", "jenkspy", "scikit-learn")
MOST_COMPARED = 100
"""The contrasts of a factor with more classes are left out of the files."""


@dataclass(frozen=True)
class Origin:
    """An input, and the SHA-256 of its bytes. Of a frame, it is that of its cells."""

    role: str
    name: str
    sha256: str

    @classmethod
    def of(cls, role: str, name: str, content: bytes | pd.DataFrame) -> "Origin":
        """Take the digest."""
        if isinstance(content, pd.DataFrame):
            hashed = pd.util.hash_pandas_object(content.astype(mixed_as_text(content)), index=False)
            content = repr(list(content.columns)).encode() + hashed.to_numpy().tobytes()
        return cls(role, name, hashlib.sha256(content).hexdigest())


@dataclass(frozen=True)
class Dossier:
    """An outcome, where its data came from, and what it is compared with."""

    fitted: TariffFit
    origins: Sequence[Origin] = field(default_factory=tuple)
    against: Tariff | None = None
    validation: Validation | None = None
    scores: ScoreRating | None = None

    @cached_property
    def impact(self) -> impact.Impact | None:
        """Against the other tariff, or else the spec's column of current premiums."""
        settings = self.fitted.pricing.settings.impact
        if self.against is not None:
            return impact.against_tariff(self.fitted, self.against)
        if settings.current_premium is None:
            return None
        return impact.against_column(self.fitted, settings.current_premium, earned=settings.earned)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        summary = summarise(self.fitted)
        summary["warnings"] += self.impact.notes if self.impact else ()
        summary["warnings"] += self.scores.notes if self.scores else ()
        return summary | {
            "impact": self.impact.figures() if self.impact else None,
            "validation": self.verdicts(),
            "experience": self.scores
            and {name: self.scores.verdict(name) for name in self.scores.models},
            "credibility": self._history
            and {
                name: getattr(self._history, name)
                for name in ("manual", "bayesian", "limited", "z")
            },
            "sha256": {origin.role: origin.sha256 for origin in self.origins},
        }

    def verdicts(self) -> dict[str, Any] | None:
        """What was held out, and the verdict on each quantity."""
        if (found := self.validation) is None:
            return None
        return {
            "held_out": found.split.description,
            "test_rows": int(found.split.tested.sum()),
            "verdicts": {quantity: asdict(verdict) for quantity, verdict in found.verdicts.items()},
            "notes": list(found.notes),
        }

    @property
    def on_request(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """Further tables, which are too slow or too far from the tariff to be saved with it."""
        fitted, portfolio = self.fitted, self.fitted.portfolio
        names = [factor.column for factor in fitted.portfolio.factors if factor.usable]

        def stability() -> pd.DataFrame:
            refits = bootstrap(fitted, 20, forest=False)
            return _stacked({name: refits.cuts(name) for name in fitted.cover}, ["model"])

        return {
            "claim_size_laws": lambda: laws.size_laws(laws.claim_sizes(portfolio)[0]).ranking,
            "claim_count_laws": lambda: laws.count_laws(portfolio)[0],
            "mean_excess": lambda: laws.mean_excess(laws.claim_sizes(portfolio)[0]),
            "factor_tests": lambda: screening.one_way(portfolio, names),
            "cramers_v": lambda: screening.cramers_v(portfolio, names),
            "cut_stability": stability,
        }

    @property
    def tables(self) -> dict[str, Callable[[], pd.DataFrame]]:
        """What makes each table that this outcome has, by the name of its CSV file."""
        fitted, pricing = self.fitted, self.fitted.pricing
        tables: dict[str, Callable[[], pd.DataFrame]] = {
            "rating_tables": lambda: fitted.tariff.rating_tables(),
            "price_list": lambda: price_list(pricing.commercial),
            "analysis_of_deviance": self._deviances,
            "contrasts": self._contrasts,
        }
        if any(model.gam.spatial for model in fitted.cover.values()):
            tables["zones"] = self._zones
        if fitted.is_commercial:
            tables["manual_changes"] = pricing.change_log
        if pricing.settings.no_claim_discount:
            tables["no_claim_discount"] = self._renewal
        if self.against is not None or pricing.settings.impact.current_premium:
            tables["impact"] = self._impact
        if rating := self.scores:
            tables |= _score_tables(rating)
        if fitted.spec.credibility:
            tables["credibility_classes"] = lambda: (
                self._history.classes if self._history else pd.DataFrame()
            )
        if found := self.validation:
            tables["validation_measures"] = lambda: found.measures
            tables["ratio_ginis"] = lambda: _stacked(
                {quantity: found.ratio_ginis(quantity) for quantity in found.quantities},
                ["quantity"],
            )
        return tables

    @property
    def zoning(self) -> RatingTable | None:
        """The sold table of the territory zones."""
        tables = self.fitted.pricing.constrained.tables
        return next((table for table in tables if isinstance(table.rule, Zones)), None)

    def versions(self) -> dict[str, str]:
        """Of the software behind the numbers."""
        reference = ("pygam", "statsmodels") * (self.fitted.resolved_spec.engine == "reference")
        return {name: version(name) for name in (*_LIBRARIES, *reference)} | {
            "Python": python_version()
        }

    @cached_property
    def _history(self) -> HistoryPremiums | None:
        settings = self.fitted.spec.credibility
        return None if settings is None else price_history(self.fitted, settings)

    def _deviances(self) -> pd.DataFrame:
        parts = {n: significance.analysis_of_deviance(m) for n, m in self.fitted.cover.items()}
        return _stacked(parts, ["model"])

    def _contrasts(self) -> pd.DataFrame:
        parts = {
            (name, factor): significance.contrasts(model, factor)
            for name, model in self.fitted.cover.items()
            for factor, effect in significance.comparable(model).items()
            if len(effect.estimated) < MOST_COMPARED
        }
        return _stacked(parts, ["model", "factor"])

    def _zones(self) -> pd.DataFrame:
        columns: dict[str, object] = {}
        for name, model in self.fitted.cover.items():
            if rule := model.zoning.gam.zones:
                columns["territory"] = rule.territories.names
                columns[f"{name}_zone"] = rule.zones
                columns[f"{name}_gam_relativity"] = np.exp(model.territory_effects)
        if (table := self.zoning) and isinstance(table.rule, Zones):
            columns["zone"] = table.rule.zones
            columns["relativity"] = table.relativities[np.array(table.rule.zones) - 1]
        return pd.DataFrame(columns)

    def _renewal(self) -> pd.DataFrame:
        pricing = self.fitted.pricing
        assert pricing.settings.no_claim_discount is not None
        renewal = pricing.renewal(pricing.settings.no_claim_discount)
        both = renewal.totals.join(renewal.shares.add_prefix("level "))
        return both.rename_axis("year").reset_index()

    def _impact(self) -> pd.DataFrame:
        assert self.impact is not None
        parts = {"(change)": self.impact.by_band()}
        for part in self.fitted.pricing.free.parts:
            parts |= {name: self.impact.by_factor(name) for name in part.reads if name not in parts}
        return _stacked(parts, ["by"])


def _score_tables(rating: ScoreRating) -> dict[str, Callable[[], pd.DataFrame]]:
    def by_product(make: Callable[[str], pd.DataFrame]) -> Callable[[], pd.DataFrame]:
        return lambda: _stacked({name: make(name) for name in rating.models}, ["product"])

    def curves(product: str) -> pd.DataFrame:
        model = rating.models[product]
        return _stacked({name: model.curve(name) for name in model.products}, ["score_on"])

    tables = {
        "claim_scores": lambda: renewal_scores(rating.panel, rating.scales),
        "score_relativities": by_product(curves),
        "score_effects": lambda: rating.effects,
        "score_tests": by_product(lambda name: rating.models[name].likelihood_ratios),
        "score_minimax": by_product(lambda name: minimax(rating.rivals(name))),
    }
    if rating.grids:
        tables["score_grid"] = lambda: _stacked(dict(rating.grids), ["product"])
    if rating.panel.settings.product and rating.panel.settings.multi_product:
        tables["prospects"] = by_product(
            lambda name: rating.prospects(name)[["customer", "relativity"]]
        )
    return tables


def _stacked(parts: dict[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
    if not parts:
        return pd.DataFrame(columns=names)
    stacked: pd.DataFrame = pd.concat(parts, names=names)
    return stacked.reset_index(names).reset_index(drop=True)


def mixed_as_text(frame: pd.DataFrame) -> dict[Any, str]:
    """The types that make a frame's columns of Python objects text, as a `Table` reads them."""
    return {name: "str" for name, dtype in frame.dtypes.items() if dtype == "object"}
