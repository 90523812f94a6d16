"""The tables of a run. Each comes as a function, so that only those asked for are computed."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pricing_core.analysis import laws, screening, significance
from pricing_core.analysis.impact import Impact
from pricing_core.analysis.mispricing import mispricing
from pricing_core.analysis.reversals import reversals
from pricing_core.classes.rules import Zones
from pricing_core.experience.rating import ScoreRating, renewal_scores
from pricing_core.geography.names import chosen
from pricing_core.portfolio import development
from pricing_core.portfolio.periods import has_years
from pricing_core.spec.cover import Cover
from pricing_core.stages.model import Model
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.stages.trends import trends
from pricing_core.tariff.price_list import price_list
from pricing_core.tariff.renewal import Renewal
from pricing_core.validation.bootstrap import bootstrap
from pricing_core.validation.holdout import Validation
from pricing_core.validation.metrics import minimax
from pricing_core.validation.periods import relativities_by_period, stability

MakeTable = Callable[[], pd.DataFrame]

MOST_COMPARED = 100
"""The contrasts of a factor with more classes are left out of the files."""


def fit_tables(fitted: TariffFit) -> dict[str, MakeTable]:
    """The rating tables and tests of every tariff, and its zones and changes if it has any."""
    pricing, cover = fitted.pricing, fitted.cover
    tables: dict[str, MakeTable] = {
        "rating_tables": lambda: fitted.tariff.rating_tables(),
        "price_list": lambda: price_list(pricing.commercial, fitted.derived),
        "analysis_of_deviance": lambda: stacked(
            cover.map(significance.analysis_of_deviance), "model"
        ),
        "contrasts": lambda: _contrasts(fitted),
    }
    if fitted.has_map:
        tables["zones"] = lambda: _zones(fitted)
    if fitted.is_commercial:
        tables["manual_changes"] = pricing.change_log
    if scale := pricing.settings.no_claim_discount:
        tables["no_claim_discount"] = lambda: _by_year(pricing.renewal(scale))
    return tables


def review_tables(fitted: TariffFit) -> dict[str, MakeTable]:
    """The development, the years and the tariff in force, as far as a cover has them."""
    portfolio, cover, tables = fitted.portfolio, fitted.cover, dict[str, MakeTable]()
    if settings := fitted.spec.development:
        tables["development"] = lambda: development.by_year(portfolio, settings)
    if has_years(portfolio):
        tables["trends"] = lambda: trend_table(cover)
        tables["year_effects"] = lambda: stacked(
            {n: t.years for n, t in trends(cover).items()}, "model"
        )
        tables["stability"] = lambda: stacked(cover.map(stability), "model")
    if current := fitted.current:
        tables["review"] = lambda: _review(fitted)
        tables["actual_expected"] = lambda: mispricing(portfolio, current.rating)
    return tables


def trend_table(cover: Cover[Model]) -> pd.DataFrame:
    """By `model`, its estimated yearly `rate` with a 95% interval."""
    lines = [(name, t.rate, t.lower, t.upper) for name, t in trends(cover).items()]
    return pd.DataFrame(lines, columns=["model", "rate", "lower", "upper"])


def _review(fitted: TariffFit) -> pd.DataFrame:
    assert fitted.pricing.review is not None
    return fitted.pricing.review.relativities(fitted.pricing.constrained)


def on_request(fits: Mapping[str, TariffFit]) -> dict[str, MakeTable]:
    """Further tables, which are too slow or too far from the tariff to be saved with it."""
    makers = {name: _on_request(fitted) for name, fitted in fits.items()}
    return makers.get("") or of_covers(makers)


def of_covers(makers: Mapping[str, Mapping[str, MakeTable]]) -> dict[str, MakeTable]:
    """Each table that any cover has, with the covers under each other in a first column."""

    def together(table: str) -> pd.DataFrame:
        return stacked(
            {name: own[table]() for name, own in makers.items() if table in own}, "cover"
        )

    return {table: partial(together, table) for own in makers.values() for table in own}


def _on_request(fitted: TariffFit) -> dict[str, MakeTable]:
    portfolio = fitted.portfolio
    names = [factor.column for factor in portfolio.factors if factor.usable]

    def cut_stability() -> pd.DataFrame:
        refits = bootstrap(fitted, 20, forest=False)
        return stacked({name: refits.cuts(name) for name in fitted.cover}, "model")

    return {
        "claim_size_laws": lambda: laws.size_laws(laws.claim_sizes(portfolio)[0]).ranking,
        "claim_count_laws": lambda: laws.count_laws(portfolio)[0],
        "mean_excess": lambda: laws.mean_excess(laws.claim_sizes(portfolio)[0]),
        "factor_tests": lambda: screening.one_way(portfolio, names),
        "cramers_v": lambda: screening.cramers_v(portfolio, names),
        "cut_stability": cut_stability,
        "relativities_by_period": lambda: stacked(
            fitted.cover.map(relativities_by_period), "model"
        ),
        "reversals": lambda: stacked(fitted.cover.map(reversals), "model"),
    }


def validation_tables(found: Validation) -> dict[str, MakeTable]:
    """Every measure, and the ratio Ginis of each quantity."""
    return {
        "validation_measures": lambda: found.measures,
        "ratio_ginis": lambda: stacked(
            {q: found.ratio_ginis(q) for q in found.quantities}, "quantity"
        ),
    }


def impact_table(impact: Impact | None) -> pd.DataFrame:
    """The change in premiums by its size, and then by each column of the tariff."""
    assert impact is not None
    columns = impact.sold.columns
    return stacked({"(change)": impact.by_band()} | {c: impact.by_factor(c) for c in columns}, "by")


def score_tables(rating: ScoreRating) -> dict[str, MakeTable]:
    """The claim scores, their effects and tests, and any search of their scales."""

    def by_product(make: Callable[[str], pd.DataFrame]) -> MakeTable:
        return lambda: stacked({name: make(name) for name in rating.models}, "product")

    def curves(product: str) -> pd.DataFrame:
        model = rating.models[product]
        return stacked({name: model.curve(name) for name in model.products}, "score_on")

    tables = {
        "claim_scores": lambda: renewal_scores(rating.panel, rating.scales),
        "score_relativities": by_product(curves),
        "score_effects": lambda: rating.effects,
        "score_tests": by_product(lambda name: rating.models[name].likelihood_ratios),
        "score_minimax": by_product(lambda name: minimax(rating.rivals(name))),
    }
    if rating.grids:
        tables["score_grid"] = lambda: stacked(rating.grids, "product")
    if rating.panel.settings.product and rating.panel.settings.multi_product:
        tables["prospects"] = by_product(
            lambda name: rating.prospects(name)[["customer", "relativity"]]
        )
    return tables


def _contrasts(fitted: TariffFit) -> pd.DataFrame:
    parts = {
        (name, factor): significance.contrasts(model, factor)
        for name, model in fitted.cover.items()
        for factor, effect in significance.comparable(model).items()
        if len(effect.estimated) < MOST_COMPARED
    }
    return stacked(parts, "model", "factor")


def _zones(fitted: TariffFit) -> pd.DataFrame:
    """By territory: its zone and smooth relativity in each model, as sold, and its name."""
    columns: dict[str, object] = {}
    for name, model in fitted.cover.items():
        if rule := model.zoning.gam.zones:
            columns["territory"] = rule.territories.names
            columns[f"{name}_zone"] = rule.zones
            columns[f"{name}_gam_relativity"] = np.exp(model.territory_effects)
    for table in fitted.pricing.constrained.tables:
        if isinstance(table.rule, Zones):
            columns["zone"] = table.rule.zones
            columns["relativity"] = table.relativities[np.array(table.rule.zones) - 1]
    places = fitted.portfolio.territories
    if places and (names := chosen(places.place_names, fitted.spec.labels.places)):
        columns["place"] = names
    return pd.DataFrame(columns)


def _by_year(renewal: Renewal) -> pd.DataFrame:
    return (
        renewal.totals.join(renewal.shares.add_prefix("level ")).rename_axis("year").reset_index()
    )


def stacked(parts: Mapping[Any, pd.DataFrame], *names: str) -> pd.DataFrame:
    """The frames under each other, with their keys in first columns of these names."""
    if not parts:
        return pd.DataFrame(columns=names)
    frame: pd.DataFrame = pd.concat(dict(parts), names=[*names])
    return frame.reset_index([*names]).reset_index(drop=True)
