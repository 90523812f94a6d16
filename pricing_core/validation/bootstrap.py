"""The bootstrap: refits on resampled policyholders, to show how stable prices and classes are."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pricing_core.analysis.questions import Risk
from pricing_core.arrays import Floats, totals
from pricing_core.classes.rules import Bands, Rule, Zones
from pricing_core.errors import InputError
from pricing_core.parallel import Progress, quiet, run_all
from pricing_core.portfolio.cells import UNKNOWN
from pricing_core.portfolio.table import Table
from pricing_core.spec import Spec, for_resamples
from pricing_core.spec.cover import SEVERITY
from pricing_core.spec.validation import ValidationSpec
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.terms import Term
from pricing_core.validation.compared import ComparedModels
from pricing_core.validation.learners import Features, Learner, grow_forest
from pricing_core.validation.splits import ROWS_AT_ONCE, policyholders, settings_of

NEAR = 0.02
"""Two cuts are near if no more than this share of the policies lies between them."""


@dataclass(frozen=True)
class Refit:
    """The GAM, the tariff and any forest as fitted to one sample, and the tariff's classes."""

    compared: ComparedModels
    rules: dict[str, dict[Term, Rule]]
    """By model of the cover and then by term, the rule that assigns the classes."""


@dataclass(frozen=True)
class Bootstrap:
    """The fit to the `whole` portfolio, its `refits`, and the number of resamples that `failed`."""

    portfolio: Portfolio
    whole: Refit
    refits: tuple[Refit, ...] = ()
    failed: int = 0

    @classmethod
    def without_refits(cls, fitted: TariffFit) -> "Bootstrap":
        """The whole fit alone, which gives profiles without bands."""
        return cls(fitted.portfolio, _refit(fitted, None))

    def profile(
        self, risk: Risk, name: str, values: list[str] | list[float]
    ) -> dict[str, pd.DataFrame]:
        """The predictions for a risk as its column `name` takes each of the values, by quantity.

        Each frame has a row for each compared `model` and `value`, with the whole fit's `estimate`.
        With s the standard deviation of the refits' log predictions:

            lower, upper = estimate × exp(∓1.96·s)

        Both are NaN with fewer than two refits.
        """
        table = self._varied(risk, {name: values})
        refits = [refit.compared.predict(table) for refit in self.refits]
        found = {}
        for quantity, by_key in self.whole.compared.predict(table).items():
            frames = []
            for key, estimate in by_key.items():
                logs = [np.log(refit[quantity][key]) for refit in refits]
                spread = np.exp(1.96 * np.std(logs, axis=0, ddof=1)) if len(logs) > 1 else np.nan
                line = {"model": key, "value": values, "estimate": estimate}
                band = {"lower": estimate / spread, "upper": estimate * spread}
                frames.append(pd.DataFrame(line | band))
            found[quantity] = pd.concat(frames, ignore_index=True)
        return found

    def maps(self, risk: Risk) -> dict[str, dict[str, Floats]]:
        """The whole fit's predictions for a risk that is moved to the centre of each territory.

        They are by quantity and then by compared model, in the map's order.
        """
        territories = self.portfolio.territories
        assert territories is not None
        moved = dict[str, object](zip(territories.coordinates, territories.centres.T, strict=True))
        if territories.locator.by == "code":
            moved[territories.locator.columns[0]] = list(territories.names)
        return self.whole.compared.predict(self._varied(risk, moved))

    def cuts(self, model: str) -> pd.DataFrame:
        """How often the refits cut a model's smooths at the same places.

        There is a row for each `factor` and each `cut` that any fit has; it is `chosen` if the
        whole fit has it. `same` is the share of the refits with that very cut, and `near` the share
        with one within `NEAR` of it.
        """
        rows = []
        for term, rule in self.whole.rules[model].items():
            if not isinstance(rule, Bands) or term.kind != "smooth":
                continue
            column = self.portfolio.table.numbers(rule.column)
            counts = totals(column.codes, len(column.values))
            below = np.append(0, counts.cumsum()) / len(column.codes)
            others = [refit.rules[model].get(term) for refit in self.refits]
            found = [other.cuts if isinstance(other, Bands) else () for other in others]
            ranks = [below[np.searchsorted(column.values, cuts)] for cuts in found]
            for cut in sorted({*rule.cuts, *(cut for cuts in found for cut in cuts)}):
                rank = below[np.searchsorted(column.values, cut)]
                same = np.mean([cut in cuts for cuts in found])
                near = np.mean([(np.abs(other - rank) <= NEAR).any() for other in ranks])
                rows.append((rule.column, cut, cut in rule.cuts, same, near))
        return pd.DataFrame(rows, columns=["factor", "cut", "chosen", "same", "near"])

    def zones(self, model: str) -> pd.DataFrame | None:
        """How often the refits put each `territory` in the `zone` that the whole fit gives it.

        `same` is the share with that zone number, and `near` the share at most one zone away. The
        result is None for a model without zones.
        """
        zonings = [
            next((rule for rule in refit.rules[model].values() if isinstance(rule, Zones)), None)
            for refit in (self.whole, *self.refits)
        ]
        if (ours := zonings[0]) is None:
            return None
        gaps = np.abs(np.array([rule.zones for rule in zonings[1:] if rule]) - ours.zones)
        shares = {"same": (gaps == 0).mean(axis=0), "near": (gaps <= 1).mean(axis=0)}
        return pd.DataFrame({"territory": ours.territories.names, "zone": ours.zones, **shares})

    def _varied(self, risk: Risk, moved: dict[str, object]) -> Table:
        """A table that repeats a risk, with the columns in `moved` running over their values."""
        cells = {name: np.nan if value is None else value for name, value in risk.items()}
        table = self.portfolio.table.alike(pd.DataFrame(cells | moved), cells)
        blanks = {name: (*marks, UNKNOWN) for name, marks in (table.blanks or {}).items()}
        return self.portfolio.placed(table.changed(blanks=blanks))


def bootstrap(
    fitted: TariffFit, count: int, *, forest: bool = True, progress: Progress = quiet
) -> Bootstrap:
    """Refit on `count` resamples of the policyholders, drawn with replacement.

    Smooths, zones, classes and GLMs are fitted anew. The terms, α and the number of zones stay as
    they are. With `forest`, a severity forest is tuned once and regrown on each resample.

    It is an `InputError` if fewer than half of the resamples, or fewer than two, can be fitted.
    """
    settings = settings_of(fitted.resolved_spec)
    portfolio, grown = fitted.portfolio, None
    if forest and (model := fitted.cover.severity):
        features = Features.of(fitted, proposals=False)
        grown = grow_forest("forest", model, features, settings.seed, progress)
    work = partial(_resampled, portfolio, for_resamples(fitted.resolved_spec), settings, grown)
    at_once = ROWS_AT_ONCE // len(portfolio)
    results = run_all(work, range(count), progress, "Refitting", at_once=at_once)
    refits = tuple(result for result in results if isinstance(result, Refit))
    if len(refits) < max(count / 2, 2):
        reason = next((result for result in results if isinstance(result, str)), "")
        raise InputError(f"Only {len(refits)} of {count} resamples could be fitted. {reason}")
    return Bootstrap(portfolio, _refit(fitted, grown), refits, count - len(refits))


def _refit(fitted: TariffFit, forest: Learner | None) -> Refit:
    compared = ComparedModels.of(fitted, baselines=False)
    if forest:
        compared.add("forest", {SEVERITY.name: forest})
    return Refit(compared, {name: model.glm.rules for name, model in fitted.cover.items()})


def _resampled(
    portfolio: Portfolio,
    spec: Spec,
    settings: ValidationSpec,
    forest: Learner | None,
    number: int,
    progress: Progress,
) -> Refit | str:
    """The refit on resample `number`, or the message of the `InputError` that prevented it."""
    holders, size = policyholders(portfolio, settings.policyholder)
    drawn = np.random.default_rng([settings.seed, number]).integers(size, size=size)
    rows = np.repeat(np.arange(len(holders)), np.bincount(drawn, minlength=size)[holders])
    try:
        fitted = TariffFit.of(portfolio.take(rows), spec, progress)
        if forest and (model := fitted.cover.severity):
            forest = grow_forest("forest", model, forest.features, number, progress, like=forest)
        return _refit(fitted, forest)
    except InputError as error:
        return str(error)
