"""Price one risk, two side by side, or a file of them."""

from app import widgets, working
from app.panels import quoting

widgets.heading("Quote", "The premium for a year, from the base rate through each factor.")
work = working.require_work(of_a_cover=False)
working.show_doubts(work)
working.require_tariff(work)
TABS = {
    "A risk": lambda: quoting.risks(work.priced.quoter(), work.whole_token),
    "A file": lambda: quoting.in_bulk(work),
}
widgets.lazy_tabs(TABS, "quote_tab")
widgets.next_page("projects", "Export the tariff")
