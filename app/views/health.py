"""What may be wrong with the tariff, and how far its total can stray."""

from app import widgets, working
from app.panels.health import findings
from app.panels.portfolio_risk import portfolio_risk

widgets.heading("Health", "What to check before you sign, with the most premium at stake first.")
work = working.require_work(of_a_cover=False)
widgets.lazy_tabs({"Findings": findings, "Portfolio risk": portfolio_risk}, "health_tab", work)
widgets.next_page("validation", "Try it on unseen data")
