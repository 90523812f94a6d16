"""Split a portfolio into training and test rows: at random, in folds, or by period."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from pricing_core.arrays import Codes, Mask
from pricing_core.errors import InputError, count_of, listing, suggestion
from pricing_core.portfolio.cells import level_label
from pricing_core.portfolio.checks import Policies
from pricing_core.portfolio.periods import period_column, periods_in
from pricing_core.spec import Spec
from pricing_core.spec.validation import ValidationSpec
from pricing_core.stages.portfolio import Portfolio

FEWEST_TO_TRAIN, FEWEST_TO_TEST = 30, 10
"""The fewest rows with a claim that a training part and a test part may have."""
ROWS_AT_ONCE = 4_000_000
"""Folds or resamples are fitted side by side only while their portfolios total this many rows."""


@dataclass(frozen=True)
class Split:
    """Which rows of a portfolio are held out, and in which fold."""

    fold: Codes
    """For each row, the fold that holds it out, from 0; or −1 if it is always trained on."""
    holders: Codes
    """For each row, the code of its policyholder."""
    description: str
    """What is held out, in words that can follow "Holding out"."""

    @property
    def count(self) -> int:
        """How many times the pipeline is fitted."""
        return int(self.fold.max()) + 1

    @property
    def tested(self) -> Mask:
        """The rows that are held out in some fold."""
        return self.fold >= 0


def settings_of(spec: Spec) -> ValidationSpec:
    """A spec's `[validation]`, or the defaults. A panel's customer is the default policyholder."""
    settings = spec.validation or ValidationSpec()
    customer = spec.experience.customer if spec.experience else None
    return settings.model_copy(update={"policyholder": settings.policyholder or customer})


def policyholders(portfolio: Policies, column: str | None = None) -> tuple[Codes, int]:
    """Each row's policyholder as a code, and the number of policyholders in the file.

    They are read from `column`, or else the id. A row without one is a policyholder of its own.
    They are numbered in order of name, with the rows that the checks left out, so that neither the
    order of named rows nor any claim decides who is held out.
    """
    if isinstance(portfolio, Portfolio) and portfolio.within:  # all covers hold out the same ones
        codes, size = policyholders(portfolio.within[0], column)
        return codes[portfolio.within[1]], size
    key = (column,) if column else portfolio.columns.ids
    priced = portfolio.table.frame
    dropped = portfolio.left_out
    rows = priced.index.append(dropped.index).to_numpy()
    codes, named = np.full(len(rows), -1), 0
    for name in key:
        portfolio.table.require(name, " for the policyholder")
    if key:
        parts = [pd.concat([priced[n], dropped[n]]).astype("str").str.strip() for n in key]
        cells = reduce(lambda a, b: a + "\x1f" + b, parts)
        codes, names = pd.factorize(cells.where(cells != ""), sort=True)
        named = len(names)
    alone = codes < 0
    codes[alone] = named + np.argsort(np.argsort(rows[alone]))
    return codes[: len(priced)].astype(np.int32), named + int(alone.sum())


def split(portfolio: Policies, settings: ValidationSpec) -> Split:
    """Split the rows as the settings say.

    A random split and folds keep each policyholder's rows together. A split by period holds out the
    first test period and all later ones. It is an `InputError` if a part has too few rows with a
    claim.
    """
    holders, size = policyholders(portfolio, settings.policyholder)
    rank = np.random.default_rng(settings.seed).permutation(size)[holders]
    who = "policyholders" if size < len(portfolio) else "policies"
    if settings.split == "folds":
        fold, count = rank % settings.folds, settings.folds
        description = f"{count} folds of the {who}, each held out in turn"
    elif settings.split == "random":
        fold, count = np.where(rank < round(settings.test_share * size), 0, -1), 1
        description = f"a random {100 * settings.test_share:g}% of the {who}"
    else:
        (fold, description), count = _by_period(portfolio, settings), 1
    claimed = portfolio.claims > 0
    for number in range(count):
        for part, rows, fewest in (
            ("training", fold != number, FEWEST_TO_TRAIN),
            ("test", fold == number, FEWEST_TO_TEST),
        ):
            if (found := int((claimed & rows).sum())) < fewest:
                raise InputError(
                    f"Holding out {description} leaves too few claims: a {part} part has "
                    f"{count_of(found, 'row')} with a claim, and needs {fewest}. Choose another "
                    "split, or use a larger portfolio."
                )
    return Split(fold.astype(np.int32), holders, description)


def _by_period(portfolio: Policies, settings: ValidationSpec) -> tuple[np.ndarray, str]:
    """Each row's fold, 0 from the first test period on and −1 before it, and the description."""
    name = settings.period or period_column(portfolio)
    if name is None:
        raise InputError("A split by period needs a column with the role period, or start dates.")
    periods = periods_in(portfolio.table, name)
    labels, first = periods.labels, level_label(settings.first_test_period or periods.labels[-1])
    if first not in labels:
        raise InputError(f"Column {name!r} has no period {first!r}. {suggestion(first, labels)}")
    if (at := labels.index(first)) == 0:
        raise InputError(f"Column {name!r} has no period before {first!r} to train on.")
    return np.where(periods.codes >= at, 0, -1), f"{name} {listing(labels[at:])}"
