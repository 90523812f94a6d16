"""The claim scores that a tariff rates, and how the policies that it prices get theirs."""

import numpy as np

from pricing_core.errors import listing
from pricing_core.portfolio.checks import check_portfolio
from pricing_core.portfolio.panel import Panel, score_name
from pricing_core.portfolio.table import Table
from pricing_core.spec.data import Checks, Columns
from pricing_core.spec.experience import ExperienceSpec, Scale
from pricing_core.stored import Stored


class ClaimScores(Stored):
    """What a tariff needs to work out claim scores: the scales, and the panel's columns."""

    scales: dict[str, Scale]
    """The scale of each product whose score is a rating factor."""
    priced: str
    """The product that the tariff is for."""
    columns: Columns
    checks: Checks
    product: str | None
    """The column that names each row's product, if there is one."""
    covers: tuple[str, ...]
    """Further columns of claim counts, each of which counts as a product."""
    had_history: bool
    """Whether the fit's scores also rested on a separate file of earlier periods."""

    def apply(self, table: Table) -> Table:
        """The rows of the priced product, with a column for every score.

        A score comes from its own column, or else from the claims of the file's earlier periods.
        Without either, or for a blank, the customer is new and gets the entry level. The table's
        notes tell of such gaps, and of other products' rows that were dropped.
        """
        table = table.respelled([*self.columns.roles.values(), *filter(None, [self.product])])
        entries = {
            score_name(name, self.priced): scale.entry for name, scale in self.scales.items()
        }
        lacking, notes = [name for name in entries if name not in table.names], list(table.notes)
        found = {}
        if lacking and self.columns.claims and set(self.columns.roles.values()) <= set(table.names):
            found = self._from_history(table)
        added: dict[str, object] = {}
        for name, entry in entries.items():
            if name in lacking:
                added[name] = found.get(name, np.full(len(table), float(entry)))
            elif (blank := table.empty(name)).any():
                table.refuse(name, np.isnan(table.parse(name)) & ~blank, "must hold numbers")
                added[name] = np.where(blank, entry, table.parse(name))
                notes.append(f"Without a {name!r}, so rated as new: {table.describe_rows(blank)}.")
        if as_new := [name for name in lacking if np.all(added[name] == entries[name])]:
            notes.append(
                f"The file has no {listing(map(repr, as_new))}, and no earlier periods to work "
                "that out from, so every customer is rated as new. For known ones, join "
                "claim_scores.csv."
            )
        elif lacking and self.had_history:
            notes.append(
                "The scores rest on this file alone, and the fit also had an earlier history. "
                "To use that, join claim_scores.csv to the file."
            )
        table = table.with_columns(added)
        if self.product in table.names:
            products = table.levels(str(self.product))
            if (others := (np.array(products.labels) != self.priced)[products.codes]).any():
                notes.append(
                    f"Not priced, since the tariff is for {self.priced!r}: "
                    f"{table.describe_rows(others)}."
                )
                table.refuse(str(self.product), others & others.all(), f"must hold {self.priced!r}")
                table = table.rows(~others)
        return table.changed(notes=tuple(notes))

    def _from_history(self, table: Table) -> dict[str, np.ndarray]:
        """By score column, each row's score at the start of its period, from the table's claims.

        A product that the table does not hold is left out.
        """
        product = self.product if self.product in table.names else None
        covers = tuple(name for name in self.covers if name in table.names)
        portfolio = check_portfolio(
            table.changed(checks=self.checks, notes=()), self.columns, within=product
        )
        panel = Panel(portfolio, ExperienceSpec(product=product, covers=covers))
        keys, found = panel.keys_in(table, panel.columns), {}
        for name, scale in self.scales.items():
            own = name == self.priced
            held = panel.priced if own and product is None else name
            if held in panel.records:
                found[score_name(name, self.priced)] = panel.scores(held, scale, keys, own=own)
        return found
