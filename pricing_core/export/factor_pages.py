"""The report's page for each rating factor, and the paragraph on how they make a premium."""

from collections.abc import Sequence

from pricing_core.charts import gallery
from pricing_core.errors import count_of, listing
from pricing_core.export.sections import Section
from pricing_core.runs.judgements import Judgement
from pricing_core.runs.priced import Priced

_COLUMNS = {
    "level": ("Class", ""),
    "exposure": ("Exposure", ",.0f"),
    "claims": ("Claims", ",.0f"),
    "ratio": ("Observed over tariff", ".2f"),
    "relativity": ("Relativity", ".4f"),
    "status": ("", ""),
}
_LINES_BESIDE_HALVES = 18
"""A page with a longer table has no room for the charts of frequency and severity."""


def factor_pages(run: Priced, cover: str, judged: Sequence[Judgement]) -> list[Section]:
    """A page for each factor that one cover's tariff rates, the most important first."""
    rates, pages = run.rates(cover), []
    outlines, comments = gallery.outlines_of(rates.fitted), run.spec.report.comments
    rated = [factor for factor in rates.factors.values() if factor.parts]
    for name in rates.models:  # model by model, since few arrays of a long portfolio are kept
        for factor in (f for f in rated if f.kind == "column" and name in f.terms):
            run.rates(cover, name).profile(factor.name)
    for factor in rated:
        page = Section(f"{cover}: " * bool(cover) + factor.name)
        size = count_of(factor.classes, "class", "classes") if factor.classes else "A slope"
        reads = {frozenset(part.reads) for part in factor.parts}
        models = " and the ".join(
            n
            for n in factor.terms
            if any(frozenset(p.reads) in reads for p in rates.models[n].glm.rating.parts)
        )
        source = f"from the {models} model" if models else "from the tariff in force"
        page.text(
            f"{size}, {source}. It moves a policy’s {rates.quantity} by about "
            f"{factor.importance:.0%} from the average."
        )
        if comment := comments.get(factor.name):
            page.comment(comment)
        wide, halves = gallery.factor_charts(rates, factor, outlines)
        page.charts(*wide, wide=True)
        tables = {part.factor: rates.lines(part) for part in factor.parts}
        lines = sum(1 + len(label) // 50 for table in tables.values() for label in table["level"])
        page.charts(*halves if lines <= _LINES_BESIDE_HALVES or not wide else ())
        for name, table in tables.items():
            page.table(name * (len(tables) > 1), table, _COLUMNS, name)
        names = {factor.name, *(part.factor for part in factor.parts)}
        for judgement in (j for j in judged if j.cover == cover and j.factor in names):
            page.text(judgement.text)
        pages.append(page)
    return pages


def recipe(run: Priced) -> list[str]:
    """How the tables of those pages give a premium, and which factors have none."""
    labels, said = run.spec.labels, []
    for cover, pricing in run.pricings.items():
        sold, opening = pricing.commercial.loss_cost, f"For {cover}, the" if cover else "The"
        factors = [f"{value:.6f} for {name}" for name, value in sold.adjustments.items()]
        factors += [f"the policy’s {labels.name(name)}" for name in sold.offsets]
        said.append(
            f"{opening} base rate is {sold.base:,.4f}. Multiply it by one relativity of each factor"
            + (f", and by {listing(factors, most=20)}." if factors else ".")
        )
        tried = run.rates(cover).factors.values()
        if unrated := [labels.name(f.name) for f in tried if f.terms and not f.parts]:
            said[-1] += f" Tried, and not in the tariff: {listing(unrated, most=20)}."
    if (expenses := run.expenses).has_expenses:
        added = ["the covers"] * ("" not in run.fits)
        added += [f"{labels.money(expenses.fixed_expense, 2)} for fixed expenses"] * bool(
            expenses.fixed_expense
        )
        said.append(
            f"{f'Add {listing(added)}. ' * bool(added)}Divide by {expenses.margin:g}, which leaves "
            f"{expenses.variable_expense:.1%} of the premium for variable expenses and "
            f"{expenses.profit:.1%} for profit."
        )
    elif "" not in run.fits:
        said.append("Add the covers.")
    limits = {"is rounded to": expenses.rounding, "is at least": expenses.minimum_premium}
    rules = "".join(f"The premium {words} {value:g}. " for words, value in limits.items() if value)
    money = f" Amounts are in {labels.currency}." * bool(labels.currency)
    return [*said, f"{rules}A class includes its lower bound.{money}"]
