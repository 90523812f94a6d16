"""A customer's or a group's own claims, priced on top of the tariff."""

from app import widgets, working
from app.panels import credibility
from app.panels.claim_scores import claim_scores

widgets.heading("Experience rating", "What a claim history says, beyond the rating factors.")
work = working.require_work()
TABS = {"One claim history": credibility.history, "Fleets and regions": credibility.groups}
SCORES = {"Claim scores": claim_scores}
widgets.lazy_tabs(SCORES | TABS if work.portfolio.panel else TABS | SCORES, "experience_tab", work)
widgets.next_page("quote", "Quote a risk")
