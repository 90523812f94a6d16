"""Price one risk, two side by side, or a file of them."""

from app import widgets, working
from app.panels import quoting
from pricing_core.facade.prices import Quoter

widgets.heading("Quote", "The premium for a year, from the base rate through each factor.")
work = working.require_work()
working.show_doubts(work)
fitted = working.require_tariff(work)
TABS = {
    "A risk": lambda: quoting.risks(Quoter.of(fitted), work.token),
    "A file": lambda: quoting.in_bulk(work, fitted),
}
widgets.lazy_tabs(TABS, "quote_tab")
widgets.next_page("projects", "Export the tariff")
