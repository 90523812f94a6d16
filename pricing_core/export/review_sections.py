"""The report's sections on a rate review. Each is empty if the run has no such part."""

import pandas as pd

from pricing_core.charts import review as charts
from pricing_core.errors import percent
from pricing_core.export.sections import Section
from pricing_core.runs.covers import Covers
from pricing_core.runs.priced import Priced
from pricing_core.stages.tariff_fit import TariffFit

_STARTS = {
    "fresh": "The indicated relativities are a fresh fit.",
    "current": "The indicated relativities are the current ones with the changes that claims show.",
    "current_classes": "The indicated relativities are the current ones with the changes that "
    "claims show, on the current classes.",
}


def indication(run: Priced) -> Section:
    """The waterfall in total, and the figures by cover."""
    section = Section("Indication")
    if "indication" not in run.tables:
        return section
    figures = {name or "All covers": own.figures() for name, own in run.indications.items()}
    if (change := figures["All covers"]["change"]) is not None:
        section.text(f"Rates need to change by {percent(1 + change, 1)} overall.")
    section.charts(
        charts.indication_chart(run.indications[""].steps(), "All the business", room=1.5)
    )
    columns = {"index": ("", ""), "reported_losses": ("Reported", ",.0f")}
    columns |= {"projected_losses": ("Projected", ",.0f"), "premium_needed": ("Needed", ",.0f")}
    columns |= {"current_premium": ("At current rates", ",.0f"), "change": ("Change", "+.1%")}
    section.table("", pd.DataFrame.from_dict(figures, orient="index").reset_index(), columns)
    return section


def covers(run: Priced) -> Section:
    """Each cover's totals, and the error of one combined table."""
    section = Section("Covers")
    if not isinstance(run, Covers):
        return section
    totals = run.tables["covers"]()
    columns = {"cover": ("", ""), "rows": ("Policies", ",.0f")}
    columns |= {n: (n.capitalize(), ",.0f") for n in ("exposure", "claims", "amount", "premium")}
    columns |= {"loss_ratio": ("Loss ratio", ".1%")}
    section.table("", totals, {name: form for name, form in columns.items() if name in totals})
    if errors := run.summary().get("combined"):
        section.text(
            "The premium is the sum of the covers, which no single table of multipliers can "
            f"equal. The combined table is off by {errors['mean_error']:.1%} on average, and by "
            f"up to {errors['largest_error']:.0%} for single policies."
        )
    return section


def years(run: Priced, fitted: TariffFit) -> Section:
    """One cover's development, trends and unstable factors."""
    section = Section("Years")
    if len(factors := _table(run, fitted, "development")):
        columns = {"year": ("Year", ""), "claims_factor": ("Claims", ".4f")}
        section.table(
            "Factors to ultimate", factors, columns | {"amount_factor": ("Amounts", ".4f")}
        )
    if not len(rates := _table(run, fitted, "trends")):
        return section
    effects, applied = _table(run, fitted, "year_effects"), fitted.spec.trend
    section.charts(*(charts.trend_chart(effects[effects["model"] == n], n) for n in rates["model"]))
    chosen = [getattr(applied, name, None) for name in rates["model"]]
    said = [
        percent(1 + c, 1) if isinstance(c, float) else "As estimated" if c else "None"
        for c in chosen
    ]
    columns = {"model": ("", ""), "rate": ("Estimated", "+.1%"), "lower": ("From", "+.1%")}
    columns |= {"upper": ("To", "+.1%"), "applied": ("Applied", "")}
    section.table("Trends a year, net of the change in mix", rates.assign(applied=said), columns)
    tests = _table(run, fitted, "stability")
    if len(tests) and len(tests := tests[tests["p_value"] < 0.01]):
        names = ", ".join(
            f"{f!r} ({m})" for f, m in zip(tests["factor"], tests["model"], strict=True)
        )
        section.text(f"These effects differ between the years by more than chance: {names}.")
    return section


def in_force(run: Priced, fitted: TariffFit) -> Section:
    """Where one cover's tariff in force misprices, and its relativities beside the new ones."""
    section = Section("From the tariff in force")
    if not len(lines := _table(run, fitted, "review")):
        return section
    settings = fitted.pricing.reviewing
    steps = "".join(f", {name!r} {step:.0%}" for name, step in settings.steps.items())
    section.text(
        f"{_STARTS[settings.start]} The proposal goes {settings.step:.0%} of the way{steps}."
    )
    off = _table(run, fitted, "actual_expected").groupby("factor", sort=False)
    worst = [(str(name), levels) for name, levels in off if levels["at_stake"].sum() > 0.002][:4]
    section.charts(
        *(
            charts.mispricing_chart(levels, f"{name} · actual over expected")
            for name, levels in worst
        )
    )
    columns = {"level": ("Class", ""), "exposure": ("Exposure", ",.0f")}
    columns |= {name: (name.capitalize(), ".3f") for name in ("current", "indicated", "proposed")}
    for factor, levels in lines.groupby("factor", sort=False):
        section.table(str(factor), levels, columns, str(factor))
    return section


def who_pays(run: Priced) -> Section:
    """For each column under `who_pays`: its groups, and the factors that stand in for it."""
    section = Section("Who pays")
    columns = {"level": ("", ""), "exposure": ("Exposure", ",.0f"), "premium": ("Premium", ",.2f")}
    columns |= {"gap": ("Against all", "+.1%"), "loss_ratio": ("Loss ratio", ".1%")}
    for name in run.compared_groups:
        section.table(f"By {name}", run.groups(name), columns, name)
        if len(gaps := run.stand_ins(name)):
            section.charts(charts.stand_ins_chart(gaps, name))
    return section


def _table(run: Priced, fitted: TariffFit, name: str) -> pd.DataFrame:
    """One cover's lines of a table, which may be none."""
    frame, cover = (
        run.tables[name]() if name in run.tables else pd.DataFrame(),
        fitted.portfolio.cover,
    )
    return frame[frame["cover"] == cover] if cover and len(frame) else frame
