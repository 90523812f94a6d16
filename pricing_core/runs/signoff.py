"""The report's first page in words: the proposal, its effect, and the evidence for it."""

import numpy as np

from pricing_core.arrays import weighted_quantiles
from pricing_core.errors import count_of, listing, percent
from pricing_core.models.response import LARGE_LOSSES
from pricing_core.runs.priced import Priced
from pricing_core.stages.model import METHODS


def proposal(run: Priced) -> list[str]:
    """What the tariff is, and what it was fitted to."""
    labels, totals = run.spec.labels, run.portfolio.totals()
    rated = [f for name in run.fits for f in run.rates(name).factors.values() if f.parts]
    names = dict.fromkeys(labels.name(f.name) for f in rated if f.kind != "pair")
    pairs = len({factor.name for factor in rated if factor.kind == "pair"})
    what = "A tariff" if run.portfolio.has_amounts else "A table of claim frequencies"
    what += f" for {listing(run.fits, most=8)}" * ("" not in run.fits)
    if names:
        more = f" and {count_of(pairs, 'interaction')}" * bool(pairs)
        what += f" on {count_of(len(names), 'rating factor')}{more}: {listing(names, most=12)}."
    else:
        what += " that is one flat rate."
    data = [count_of(len(run.portfolio), "row")]
    data += [f"{totals['claims']:,.0f} claims"] if totals["claims"] is not None else []
    data += [f"losses of {labels.money(totals['amount'])}"] if totals["amount"] is not None else []
    method = METHODS[run.spec.method].title
    method = "the recommended method" if run.spec.method == "recommended" else method
    said = [what, f"It is fitted to {', '.join(data[:-1])} and {data[-1]}, by {method}."]
    for name, fitted in run.fits.items():
        model = [*fitted.cover.values()][-1]
        loading = fitted.pricing.commercial.loss_cost.adjustments.get(LARGE_LOSSES, 1.0)
        if model.large_loss_threshold and loading != 1:
            said.append(
                f"{f'{name}: large' if name else 'Large'} losses, above "
                f"{labels.money(model.large_loss_threshold)}, are a loading of {loading - 1:.1%}."
            )
    if any(pricing.reviewing.leans_on_current for pricing in run.pricings.values()):
        said.append("It starts from the tariff in force.")
    return said


def key_figures(run: Priced) -> dict[str, str]:
    """The few figures of the effect on premium. There are none without amounts."""
    if not run.portfolio.has_amounts:
        return {}
    sold, exposure, money = run.sold, run.portfolio.exposure, run.spec.labels.money
    total = float(sold.premiums @ exposure)
    mean = total / exposure.sum()
    unit = "a unit" if run.portfolio.columns.exposure_unit == "units" else "a year"
    figures = {"Total premium": money(total), f"Average {unit}": money(mean, digits_for(mean))}
    figures["Expected loss ratio"] = f"{sold.expected_losses / total:.1%}"
    if run.impact:
        both = run.impact.figures()
        figures["Change in total"] = percent(both["new_total"] / both["current_total"], 1)
    return figures


def effect(run: Priced) -> list[str]:
    """How the premiums are spread, and how they change."""
    if not run.portfolio.has_amounts:
        return ["The data have no claim amounts, so there are no premiums."]
    money, (low, high) = run.spec.labels.money, premium_range(run)
    digits = digits_for(low)
    said = [f"Four fifths of the exposure pay from {money(low, digits)} to {money(high, digits)}."]
    if not (impact := run.impact):
        return [*said, "No current premiums were given, so the change from today is not known."]
    figures = impact.figures()
    ends = weighted_quantiles(impact.change, impact.exposure, [0.05, 0.95])
    said.append(
        f"Against {run.spec.labels.name(impact.source)}, {figures['pay_more']:.0%} pay over 1% "
        f"more and {figures['pay_less']:.0%} over 1% less. For nine tenths the change is from "
        f"{percent(1 + ends[0])} to {percent(1 + ends[1])}"
        + (", after the caps at renewal." if impact.renewal else ".")
    )
    if run.is_review and (needed := run.indications[""].figures()["change"]) is not None:
        said.append(f"The losses and expenses indicate {percent(1 + needed, 1)} overall.")
    return said


def evidence(run: Priced) -> list[str]:
    """What held-out policies say of the tariff, and what flatters it there."""
    if (found := run.evidence.get("")) is None:
        return ["None. The tariff has not been tried on unseen policies."]
    how = "as it is sold" if found.as_sold else "from the start"
    said = [f"The tariff was fitted again {how}, holding out {found.held_out}.", found.verdict.text]
    measures = found.measures([*found.verdicts][-1])
    ours = measures.query("model == 'glm' and part == 'test'").to_dict("records")[0]
    gap = 1 / (1 - ours["re"]) - 1
    said.append(
        f"On those policies its Gini is {ours['gini']:z.1%} (standard error "
        f"{ours['gini_std_error']:.1%}), and the claims are {abs(gap):.1%} "
        f"{'above' if gap > 0 else 'below'} what it expected."
    )
    if "boosting" not in set(measures["model"]):
        said.append("It was not compared with boosting.")
    return [*said, *found.flattered]


def premium_range(run: Priced) -> tuple[float, float]:
    """The annual premiums that a tenth of the exposure lies below, and a tenth above."""
    low, high = weighted_quantiles(run.sold.premiums, run.portfolio.exposure, [0.1, 0.9])
    return low, high


def digits_for(amount: float) -> int:
    """The decimals that give three significant digits, as a rate for each unit of payroll needs."""
    return 0 if amount >= 100 or amount <= 0 else max(2, 2 - int(np.floor(np.log10(amount))))
