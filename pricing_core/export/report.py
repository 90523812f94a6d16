"""The sign-off report: one HTML file that holds its own styles, charts and copy of plotly.js.

It has a page to sign, the contents, a page for each factor, a glossary and the appendices. The
template `report.html` lays them out.
"""

from datetime import UTC, datetime
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pricing_core.export.appendices import appendices
from pricing_core.export.factor_pages import factor_pages, recipe
from pricing_core.export.glossary import GLOSSARY
from pricing_core.runs import signoff
from pricing_core.runs.headlines import headlines
from pricing_core.runs.health import health
from pricing_core.runs.judgements import judgements
from pricing_core.runs.priced import Priced

_MOST_LISTED, _LONGEST = 4, 230
"""The first page has room for this many reservations and judgements, of so many characters."""


def report_html(run: Priced) -> str:
    """The text of `report.html`. A section that has nothing to say about this run is left out."""
    origins, labels, _ = run.inputs.origins(), run.spec.labels, run.tariff
    findings, judged = health(run), judgements(run)
    stakes = {(f.cover, f.factor): f.at_stake or 0 for f in reversed(findings)}
    judged.sort(key=lambda j: -stakes.get((j.cover, j.factor), 0) if j.factor else 0)
    pages = [page for cover in run.fits for page in factor_pages(run, cover, judged)]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("report.html").read_text("utf-8"))
    return template.render(
        name=origins[0].name if origins else "a portfolio",
        made=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        synthetic=run.inputs.synthetic,
        words=run.spec.report,
        proposal=signoff.proposal(run),
        figures=signoff.key_figures(run),
        effect=signoff.effect(run),
        evidence=signoff.evidence(run),
        findings=findings,
        judgements=judged,
        most=_MOST_LISTED,
        longest=_LONGEST,
        money=labels.money if run.portfolio.has_amounts else "{:,.0f} claims".format,
        recipe=recipe(run),
        headlines=headlines(run),
        pages=[page.written(labels) for page in pages],
        glossary=GLOSSARY,
        appendices=[s.written(labels) for s in appendices(run, findings, judged) if s.blocks],
        spec=run.resolved_spec.to_toml(),
        origins=origins,
        versions=run.versions(),
        plotly=Markup(get_plotlyjs()),
    )
