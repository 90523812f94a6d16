"""The sign-off report: one HTML file that holds its own styles, charts and copy of plotly.js.

Each private function builds one `Section`, and the template `report.html` lays them out.
"""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pricing_core.charts import commercial as commercial_charts
from pricing_core.charts import gallery, maps
from pricing_core.charts import validation as validation_charts
from pricing_core.charts.experience import score_chart
from pricing_core.export import review_sections as review
from pricing_core.export.sections import Section
from pricing_core.runs.covers import Covers
from pricing_core.runs.headlines import NO_TESTS, headlines
from pricing_core.runs.priced import Priced
from pricing_core.runs.run import Run
from pricing_core.validation.compared import TITLES


def report_html(run: Priced) -> str:
    """The text of `report.html`. A section that has nothing to say about this run is left out."""
    origins = run.inputs.origins()
    sections = [_data(run), review.indication(run), review.covers(run)]
    if isinstance(run, Covers):
        sections += [_validation(run), _impact(run), review.who_pays(run)]
        for name, own in run.runs.items():
            sections += [replace(s, title=f"{name}: {s.title}") for s in _of_a_cover(own, run)]
    elif isinstance(run, Run):
        sections += [*_of_a_cover(run, run), _impact(run), review.who_pays(run)]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        name=origins[0].name if origins else "a portfolio",
        made=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        headlines=headlines(run),
        warnings=run.summary()["warnings"],
        sections=[section for section in sections if section.blocks],
        spec=run.resolved_spec.to_toml(),
        origins=origins,
        versions=run.versions(),
        plotly=Markup(get_plotlyjs()),
    )


def _of_a_cover(run: Run, whole: Priced) -> list[Section]:
    outlines = gallery.outlines_of(run.fitted)
    return [
        review.years(whole, run.fitted),
        *(_model(run, name, outlines) for name in run.fitted.cover),
        *([_validation(run)] if run.validation or run is whole else []),
        _scores(run),
        review.in_force(whole, run.fitted),
        _tariff(run),
        _changes(run),
    ]


def _data(run: Priced) -> Section:
    """The rows, exposure, claims and amounts at each step from the files to the portfolio."""
    section, portfolio = Section("Data"), run.portfolio
    accounts = {"From the file to the priced portfolio": portfolio.account}
    accounts |= {"The claims table": portfolio.joined.account} if portfolio.joined else {}
    for title, account in accounts.items():
        columns = {name: (name.capitalize(), ",.0f") for name in account.columns[1:]}
        section.table(title, account, {account.columns[0]: ("", ""), **columns})
    if expressions := portfolio.derived.columns:
        lines = pd.DataFrame({"name": list(expressions), "text": list(expressions.values())})
        section.table("Derived columns and conditions", lines, {"name": ("", ""), "text": ("", "")})
    for name, control in (next(iter(run.fits.values())).completed_spec.controls or {}).items():
        level = "the portfolio's mix" if control.at is None else control.at
        section.text(f"{name} is a control: it is fitted and not sold, and priced at {level}.")
    return section


def _model(run: Run, name: str, outlines: maps.Outlines | None) -> Section:
    """One model's charts of classes and zones, what each term explains, and any reversals."""
    section, model = Section(f"{name.capitalize()} model"), run.fitted.cover[name]
    if run.fitted.pricing.reviewing.leans_on_current:
        section.text("This is the fresh fit. The tariff that is sold starts from the one in force.")
    if model.classing.terms:
        section.text("The GAM is blue, with its 95% band; the GLM is orange. Grey is exposure.")
    section.charts(*gallery.class_charts(model).values())
    section.charts(*gallery.map_charts(model, outlines))
    tests = run.tables["analysis_of_deviance"]()
    tests = tests[(tests["model"] == model.name) & (tests["test"] != "sequential")]
    columns = {"term": ("Term", ""), "df": ("Parameters", ",.0f"), "deviance": ("Deviance", ",.1f")}
    if len(tests) and model.is_shrunken:
        section.table("Each term made flat in turn, with the others held", tests, columns)
        section.text(NO_TESTS)
    elif len(tests):
        columns |= {"p_value": ("p-value", ".4f")}
        section.table("Each term left out in turn, given the classes", tests, columns)
    if len(found := run.reversals(name)):
        columns = {"factor": ("Factor", ""), "direction": ("Mostly", "")}
        columns |= {"reverses_at": ("But not into", ""), "largest": ("Largest step", "+.1%")}
        columns |= {"cost": ("Deviance to hold it", ",.1f")}
        section.table("Ordered factors that reverse", found, columns)
    return section


def _validation(run: Priced) -> Section:
    """The verdicts, measures and charts on held-out rows, or a warning that there are none."""
    section, validation = Section("Validation"), run.validation
    if validation is None:
        section.text("This tariff has not been tried on unseen data: all figures are in-sample.")
        return section
    section.text(f"The pipeline was fitted again, holding out {validation.split.description}.")
    for text in (*(verdict.text for verdict in validation.verdicts.values()), *validation.notes):
        section.text(text)
    columns = {"model": ("Model", ""), "part": ("Rows", ""), "deviance": ("Deviance", ",.5f")}
    columns |= {name: (name.upper(), ",.5g") for name in ("rmse", "mae")}
    columns |= {"re": ("Total error", "+.1%")}
    columns |= {"gini": ("Gini", ".1%"), "gini_std_error": ("±", ".1%")}
    columns |= {name: (name.upper(), ".2%") for name in ("abc", "icc")}
    for quantity in validation.quantities:
        measures = validation.measures[validation.measures["quantity"] == quantity]
        section.table(quantity.capitalize(), measures.replace({"model": TITLES}), columns)
        groups = run.lift(quantity)
        section.charts(
            validation_charts.gains_chart(measures),
            validation_charts.lift_chart(groups, ["glm"], "Unseen rows, in tenths by the tariff"),
        )
    columns = {"benchmark": ("Model", ""), "alternative": ("Strongest rival", "")}
    columns |= {"gini": ("Ratio Gini", ".1%"), "std_error": ("±", ".1%")}
    section.table("The minimax choice is the first", run.minimax().replace(TITLES), columns)
    return section


def _scores(run: Run) -> Section:
    """The priced product's claim-score scale, its verdict, and the effect of each score."""
    section, rating = Section("Claim scores"), run.scores
    if rating is None:
        return section
    product, used = rating.panel.priced, run.fitted.portfolio.scores is not None
    model, scale = rating.models[product], rating.scales[product]
    section.text(
        f"The score of {product} starts at {scale.entry} of {scale.top} levels, and a claim costs "
        f"{scale.jump}. It is {'' if used else 'not '}a factor of the tariff. "
        + rating.verdict(product)["text"]
    )
    charts = []
    for name in model.products:
        entry, title = rating.scales[name].entry, f"By the score on {name}"
        charts.append(score_chart(model.curve(name), model.exposure(name), entry, title))
    section.charts(*charts)
    return section


def _tariff(run: Run) -> Section:
    """The base rate, a table of relativities for each factor, and the GLM against the GAM."""
    section, pricing = Section("Rating tables"), run.fitted.pricing
    section.text(
        f"The base rate is {pricing.constrained.base:,.4f}. It is multiplied by one relativity of "
        "each factor and by the loadings. A class includes its lower bound."
        + "".join(
            f" It is also multiplied by the policy's {n}." for n in pricing.constrained.offsets
        )
    )
    columns = {"level": ("Class", "")}
    columns |= {name: (name.capitalize(), ",.0f") for name in ("exposure", "claims")}
    columns |= {"free": ("Free", ".4f")} if pricing.changes else {}
    columns |= {"sold": ("Relativity", ".4f"), "status": ("", "")}
    for part in pricing.free.parts:
        levels = run.printed(part.factor).replace({"status": {"estimated": ""}})
        sold = any(other.factor == part.factor for other in pricing.constrained.parts)
        section.table(part.factor + " (not sold)" * (not sold), levels, columns)
    section.charts(*gallery.premium_charts(run.fitted)[1:])
    return section


def _changes(run: Run) -> Section:
    """The manual changes, the merged classes and the no-claim discount."""
    section, pricing = Section("Manual changes"), run.fitted.pricing
    if pricing.changes:
        section.text(
            "Each change is measured against the tariff with only the changes before it: the total "
            "loss cost before balancing, and single premiums after it."
        )
        columns = {name: (name.capitalize(), "") for name in ("factor", "change", "reason")}
        columns |= {"total": ("Total", "+.2%")}
        columns |= {"lowest": ("Largest fall", "+.1%"), "highest": ("Largest rise", "+.1%")}
        section.table("", run.tables["manual_changes"](), columns)
        changed = {change.factor: run.relativities[change.factor] for change in pricing.changes}
        charts = (commercial_charts.relativities_chart(levels, f) for f, levels in changed.items())
        section.charts(*charts)
    else:
        section.text("No relativity was changed by hand.")
    for name, model in run.fitted.cover.items():
        for factor, groups in model.settings.merged.items():
            merges = "; ".join(" + ".join(group) for group in groups)
            section.text(f"Merged in the {name} model, of {factor}: {merges}.")
    if scale := pricing.settings.no_claim_discount:
        renewal = pricing.renewal(scale)
        rule = "all its levels" if scale.rule == "reset" else f"{scale.steps} of its levels"
        section.text(
            f"The no-claim discount is on {scale.column}, and a claim costs a policy {rule}. The "
            f"renewal adjustment is {renewal.adjustment:.5f}. Net of today’s gap to the technical "
            f"premium it is {renewal.loading:.5f}, which is {'' if scale.adjust else 'not '}in "
            "the premiums."
        )
        section.charts(
            commercial_charts.scale_chart(renewal.shares),
            commercial_charts.adequacy_chart(renewal.totals),
        )
    return section


def _impact(run: Priced) -> Section:
    """The change from the current premiums: in total, by its size and by factor."""
    section, impact = Section("Impact"), run.impact
    if impact is None:
        return section
    figures, bands = impact.figures(), impact.by_band()
    section.text(
        f"Against {impact.source}, the total goes from {figures['current_total']:,.0f} to "
        f"{figures['new_total']:,.0f}. {figures['pay_more']:.0%} of the exposure pays over 1% "
        f"more, and {figures['pay_less']:.0%} over 1% less."
    )
    if impact.renewal:
        limits = impact.renewal[0]
        ends = {"rise": limits.max_increase, "fall": limits.max_decrease}
        held = " and ".join(
            f"a {name} to {end:.1%}" for name, end in ends.items() if end is not None
        )
        section.text(
            f"At renewal, caps hold {held}. To keep the total, renewal premiums are first "
            f"multiplied by {limits.factor:.4f}. The figures here are after the caps."
        )
    elif cap := figures["cap"]:
        section.text(
            f"The cap on changes would give up {cap['premium_lost']:,.0f} and keep "
            f"{cap['premium_kept']:,.0f}, for a loss ratio of {cap['loss_ratio']:.1%}."
        )
    charts = [commercial_charts.bands_chart(bands)]
    reads = (p.reads[0] for p in impact.sold.parts if len(p.reads) == 1)
    charts += [commercial_charts.change_chart(impact.by_factor(c), c) for c in dict.fromkeys(reads)]
    section.charts(*charts)
    columns = {"level": ("Change", ""), "policies": ("Policies", ",.0f")}
    columns |= {"current": ("Current", ",.0f"), "new": ("New", ",.0f")}
    columns |= {f"{k}_loss_ratio": (f"Loss ratio, {k}", ".0%") for k in ("current", "new")}
    section.table("", bands[bands["policies"] > 0], columns)
    return section
