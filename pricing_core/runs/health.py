"""Everything that may be wrong with a tariff, in one list, by the premium at stake."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pricing_core.analysis.gaps import gap
from pricing_core.analysis.rates import Rates
from pricing_core.analysis.reversals import reversals
from pricing_core.errors import InputError, percent
from pricing_core.runs.judgements import change_in_words
from pricing_core.runs.priced import Priced
from pricing_core.stages.notes import Note, Remark, about, on_labels
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation.evidence import Evidence

LEAST_MISPRICED = 0.005
"""The share of the losses by which a factor must be credibly off, to be listed."""
PROVEN_REVERSAL = 10.0
"""A reversal is not listed if removing it would cost this many points of deviance."""


class Topic(NamedTuple):
    """A kind of finding: its headline, what it means, and where in the app it is cured."""

    title: str
    meaning: str
    page: str
    cure: str
    tab: str | None = None


_FACTOR = "factors", "Open the factor"
_MODEL = "smooth_effects", "Change the model"
_CHECKS = "portfolio", "See the data checks"
TOPICS = {
    "doubt": Topic(
        "The data may be misread", "Until this is answered, every price may be wrong.", *_CHECKS
    ),
    "data": Topic("Odd rows in the data", "The tariff rests on this treatment of them.", *_CHECKS),
    "unsound": Topic(
        "The fit cannot be used", "No tariff is given out until it is mended.", *_MODEL
    ),
    "unsold": Topic(
        "The commercial tariff cannot be made",
        "There are no quotes or exports until it is mended.",
        "commercial_tariff",
        "Mend it",
    ),
    "model": Topic(
        "A model is not as it was asked for", "The tariff may lack a part that you expect.", *_MODEL
    ),
    "classes": Topic(
        "Classes are not as they were asked for", "The nearest that can be had are used.", *_FACTOR
    ),
    "thin": Topic(
        "Classes with too few claims", "Their rates are guesses. Group them with others.", *_FACTOR
    ),
    "cap": Topic(
        "Large losses are not spread evenly",
        "Smaller risks pay for the large ones’ claims.",
        *_MODEL,
    ),
    "balance": Topic(
        "The total is off",
        "Unless it is balanced, the whole book is mispriced by this much.",
        *_MODEL,
    ),
    "mispriced": Topic(
        "The tariff misses the claims",
        "By more than chance, some groups pay for others. A rival can win those who overpay.",
        *_FACTOR,
    ),
    "reversal": Topic(
        "A turn that may be chance",
        "It is hard to explain to a customer, and may not hold next year.",
        *_FACTOR,
    ),
    "manual": Topic(
        "A manual change moves premium",
        "Some customers pay more or less than the models expect of them.",
        *_FACTOR,
    ),
    "pricing": Topic(
        "A commercial setting has a side effect",
        "The sold premiums may not be what was meant.",
        "commercial_tariff",
        "See the commercial tariff",
    ),
    "expenses": Topic(
        "No expenses are set",
        "The premiums cover the expected claims and nothing else.",
        "commercial_tariff",
        "Set the expenses",
        "Loadings and expenses",
    ),
    "in_force": Topic(
        "The tariff in force does not match the data",
        "Today’s premiums, and so the change, are estimates for these policies.",
        "rate_review",
        "See the tariff in force",
        "Tariff in force",
    ),
    "impact": Topic(
        "The comparison with today has a limit",
        "The changes of premium may be misread.",
        "commercial_tariff",
        "See the impact",
        "Impact",
    ),
    "units": Topic(
        "An amount may be in the wrong unit",
        "If so, every premium is wrong.",
        "commercial_tariff",
        "See the expenses",
        "Loadings and expenses",
    ),
    "untried": Topic(
        "Not tried on unseen policies",
        "A fit always looks better on its own data.",
        "validation",
        "Validate it",
    ),
    "flat": Topic(
        "No proof of beating a flat rate",
        "The differences that it makes between policies may be noise. Fewer factors may do as "
        "well.",
        "validation",
        "See the validation",
    ),
    "beaten": Topic(
        "Another model predicts better",
        "The tariff misses a part of the risk. More classes or an interaction may catch it.",
        "validation",
        "See the validation",
    ),
    "labels": Topic(
        "A label is not used",
        "Readers see the file’s own name instead.",
        "portfolio",
        "See the labels",
    ),
}


@dataclass(frozen=True)
class Finding:
    """One entry of the list."""

    topic: Topic
    text: str
    at_stake: float | None
    """The premium that a cure would move, or else that of the policies concerned.

    It is a total over the portfolio, in claims without amounts. None if there is no measure.
    """
    share: float | None
    """The same, as a share of the whole premium."""
    cover: str = ""
    factor: str | None = None
    model: str | None = None


def health(run: Priced) -> list[Finding]:
    """The findings, the most at stake first. A fit that fails is one of them, and not an error."""
    totals = {name: _total(fitted) for name, fitted in run.fits.items()}
    whole, evidence = sum(totals.values()), run.evidence
    noted = [(name, note) for name, own in run.fits.items() for note in _of_a_cover(own)]
    texts = [note for _, note in noted]
    shared = [n for n in texts if n.topic in ("doubt", "data") and texts.count(n) == len(totals)]
    noted = [("" if note in shared else name, note) for name, note in noted]
    if not any(note.topic in ("unsound", "unsold") for note in texts):
        noted += [("", note) for note in _of_the_policy(run)]
        noted += [(name, note) for name, own in evidence.items() for note in _of_evidence(own)]
    findings = []
    for name, note in dict.fromkeys(noted):
        amount = None if note.share is None else note.share * totals.get(name, whole)
        share = None if amount is None else amount / whole
        text = f"{name}: " * bool(name) + run.spec.labels.sentence(note)
        findings.append(
            Finding(TOPICS[note.topic], text, amount, share, name, note.factor, note.model)
        )
    return sorted(findings, key=lambda finding: -(finding.at_stake or 0))


def _total(fitted: TariffFit) -> float:
    portfolio = fitted.portfolio
    try:
        return float(fitted.pricing.premiums @ portfolio.exposure)
    except InputError:
        return portfolio.losses if portfolio.has_amounts else float(portfolio.claims.sum())


def _of_a_cover(fitted: TariffFit) -> Iterator[Note]:
    try:
        is_balanced = fitted.spec.commercial and fitted.spec.commercial.balance
        for note in _noted(fitted.warnings(), "model"):
            is_mended = is_balanced and note.topic == "balance"
            yield about(f"{note} The sold tariff is balanced.", "balance") if is_mended else note
        fitted.require_sound()
    except InputError as error:
        yield about(str(error), "unsound", share=1.0)
        return
    try:
        _ = fitted.tariff
        yield from _noted(fitted.pricing.notes(), "pricing")
    except InputError as error:
        yield about(str(error), "unsold", share=1.0)
        return
    pricing, labels = fitted.pricing, fitted.spec.labels
    for change, row in zip(pricing.changes, pricing.change_log().to_dict("records"), strict=True):
        if row["typical"] > 0:
            text = f"{change.factor!r}. {change_in_words(change, labels)}."
            yield about(text, "manual", change.factor, row["typical"])
    yield from _mispriced(fitted)
    yield from _reversed(fitted) if pricing.reviewing.start == "fresh" else ()


def _mispriced(fitted: TariffFit) -> Iterator[Note]:
    rates, portfolio = Rates(fitted, fitted.quantity), fitted.portfolio
    barred = {f.column for f in portfolio.factors if not f.proposal("recommended")}
    for factor in (f for f in rates.factors.values() if f.terms or f.name not in barred):
        if (found := gap(rates, factor)) and found.share >= LEAST_MISPRICED:
            unrated = ", which the tariff does not rate," * (not factor.parts)
            text = (
                f"Along {factor.name!r}{unrated} it is furthest off for {found.worst!r}, where the "
                f"claims ask for {percent(found.ratio)}."
            )
            yield about(text, "mispriced", factor.name, float(found.share))


def _reversed(fitted: TariffFit) -> Iterator[Note]:
    for name, model in fitted.cover.items():
        for row in reversals(model).query(f"cost < {PROVEN_REVERSAL}").to_dict("records"):
            mostly = "rises" if row["direction"] == "increasing" else "falls"
            text = (
                f"The {name} mostly {mostly} with {row['factor']!r}, but not into "
                f"{row['reverses_at']} (by up to {percent(1 + row['largest'])}). Holding it to one "
                f"direction costs only {row['cost']:,.1f} points of deviance."
            )
            yield about(text, "reversal", row["factor"], row["moved"], name)


def _of_the_policy(run: Priced) -> Iterator[Note]:
    yield from _noted(on_labels(run.spec.labels, run.portfolio), "labels")
    yield from _noted(run.in_force.notes if run.in_force else (), "in_force")
    try:
        yield from _noted(run.impact.notes if run.impact else (), "impact")
        yield from (about(text, "units", share=1.0) for text in run.doubts())
    except InputError as error:
        yield about(str(error), "unsold", share=1.0)
    if run.portfolio.has_amounts and not run.expenses.has_expenses:
        yield about("The premium is a pure loss cost.", "expenses")
    departs = any(pricing.departs for pricing in run.pricings.values())
    if "" not in run.evidence:
        yield about("All figures are from the policies that it was fitted to.", "untried")
    elif departs and not run.evidence[""].as_sold:
        yield about("The validation leaves out the manual changes and the review.", "untried")


def _of_evidence(evidence: Evidence) -> Iterator[Note]:
    for quantity, verdict in evidence.verdicts.items():
        if not verdict.beats_flat:
            yield about(verdict.text, "flat", share=evidence.at_stake[quantity])
        elif verdict.high is not None and verdict.high < 1:
            yield about(verdict.text, "beaten", share=evidence.at_stake[quantity])


def _noted(texts: Iterable[str], topic: str) -> Iterator[Note]:
    """The texts that ask something of the user, under their own topic or else this one."""
    asking = (text for text in texts if not isinstance(text, Remark))
    return (text if isinstance(text, Note) else about(text, topic) for text in asking)
