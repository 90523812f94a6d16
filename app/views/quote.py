"""Price one risk, two side by side, or a file of them."""

from app import widgets
from app.panels import quoting

widgets.heading("Quote", "The premium for a year, from the base rate through each factor.")
work = widgets.require_work()
outcome = widgets.require_tariff(work)
widgets.lazy_tabs({"A risk": quoting.risks, "A file": quoting.in_bulk}, "quote_tab", work, outcome)
widgets.next_page("exports", "Export the tariff")
