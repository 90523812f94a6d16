"""What the data checks found, and what was done about it."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from pricing_core.arrays import Floats, Mask
from pricing_core.errors import InputError
from pricing_core.portfolio.table import Table

_DROP, _STOP = "Left out.", "Refuse the file."

_IF_CELLS = 'If rows add up several policies, set long_exposure = "keep". '
CHECKS: dict[str, tuple[str, dict[str, str]]] = {
    "unreadable": ("Text where a number or date belongs", {"stop": _STOP, "drop": _DROP}),
    "negative_claims": ("Negative claim counts", {"stop": _STOP, "drop": _DROP}),
    "no_exposure": ("No exposure", {"drop": _DROP, "stop": _STOP}),
    "claims_without_exposure": (
        "Claims without exposure",
        {"drop": _DROP, "one_day": "Given one day of exposure.", "stop": _STOP},
    ),
    "long_exposure": (
        "Policies of very many years",
        {"stop": _STOP, "drop": _DROP, "keep": "Kept as they are."},
    ),
    "fractional_claims": (
        "Fractional claim counts",
        {"keep": "Kept as they are.", "round": "Rounded up.", "drop": _DROP},
    ),
    "negative_amount": (
        "Negative amounts",
        {"keep": "Kept, and spread over all premiums.", "zero": "Set to 0.", "drop": _DROP},
    ),
    "zero_amount": (
        "Claims that cost nothing",
        {
            "keep": "Counted as claims, which lowers the average cost.",
            "uncount": "Not counted as claims.",
            "drop": _DROP,
        },
    ),
    "missing_amount": (
        "Claims without an amount",
        {"keep": "Counted as claims of the usual cost.", "zero": "Read as 0.", "drop": _DROP},
    ),
    "amount_without_claim": (
        "Amounts without a claim",
        {
            "keep": "Kept, and spread over all premiums.",
            "count": "Counted as one claim.",
            "drop": _DROP,
        },
    ),
    "duplicate_ids": (
        "Repeated ids",
        {
            "keep": "Each row is priced.",
            "drop": "Left out; the first row of each stays.",
            "stop": _STOP,
        },
    ),
    "missing_values": (
        "Missing factor values",
        {"unknown": "Rated as the level Unknown.", "drop": _DROP, "stop": _STOP},
    ),
    "placeholders": (
        "Placeholder values",
        {"unknown": "Treated as missing.", "keep": "Kept as real values."},
    ),
    "stray_text": (
        "Text among numbers",
        {"unknown": "Treated as missing.", "keep": "Kept, so the column is categorical."},
    ),
    "spellings": (
        "Levels spelled in several ways",
        {"merge": "Merged with the most common spelling.", "keep": "Kept apart."},
    ),
    "codes": (
        "Codes that look like a number or a blank",
        {"keep": "Each is a level of its own.", "convert": "Read as that number, or as blank."},
    ),
    "rare_levels": (
        "Rare levels",
        {"keep": "Rated on their own experience.", "base": "Rated as the base level."},
    ),
    "leaks": (
        "Columns that leak the outcome",
        {"exclude": "Never used as a factor.", "allow": "Allowed as a factor."},
    ),
    "swapped_coordinates": (
        "Swapped longitude and latitude",
        {"swap": "Swapped back.", "keep": "Kept as they are."},
    ),
    "zero_coordinates": (
        "Points at 0, 0",
        {"unknown": "Treated as missing.", "keep": "Kept as they are."},
    ),
    "duplicate_claims": ("Repeated claims", {"drop": _DROP, "keep": "Each counts as a claim."}),
    "unmatched_claims": ("Claims without a policy", {"drop": _DROP, "stop": _STOP}),
    "shared_ids": (
        "Claims that fit several policies",
        {"stop": _STOP, "spread": "Shared equally among those policies."},
    ),
}
"""For each key of the spec's `checks`: its title, and what each treatment does."""


@dataclass(frozen=True)
class Problem:
    """Something odd in the data that does not stop a fit. The message says what was done."""

    check: str
    """A key of `CHECKS`, or the name of a finding that has only one treatment."""
    column: str | None
    rows: int
    """How many rows are affected. It may be 0 for a remark on the whole file."""
    exposure_share: float | None
    """The affected rows' share, from 0 to 1, of all positive exposure.

    It is None for a remark, and if there is no exposure.
    """
    loss_share: float | None
    """The affected rows' share of all absolute amounts. None for a remark, or without amounts."""
    examples: tuple[int, ...]
    """The numbers of the first five affected rows, counted from 1."""
    treatment: str | None
    """The check's value in the spec, such as "drop"; None if there is no choice."""
    finding: str
    """What was found. For a check on rows, it names neither the rows nor the treatment."""
    message: str
    """The full text for the user: the finding, its rows and what was done."""
    in_claims: bool = False
    """Whether the rows are those of the claims table."""
    doubt: bool = False
    """Whether every price may be wrong until the user has answered it."""

    def shares(self) -> list[str]:
        """Phrases such as "1.20% of exposure" and "0.35% of losses"; none without example rows."""
        shares = {"exposure": self.exposure_share, "losses": self.loss_share}
        return [
            f"{share:.2%} of {name}"
            for name, share in shares.items()
            if share is not None and self.examples
        ]

    def described(self) -> str:
        """The message, followed in brackets by the shares and the spec's setting for the check."""
        details = self.shares() + [f'{self.check} = "{self.treatment}"'] * bool(self.treatment)
        return self.message + (f" ({', '.join(details)})" if details else "")

    @classmethod
    def remark(
        cls,
        check: str,
        message: str,
        *,
        column: str | None = None,
        rows: int = 0,
        doubt: bool = False,
    ) -> "Problem":
        """A problem that is only a message, with no example rows, shares or treatment."""
        return cls(check, column, rows, None, None, (), None, message, message, doubt=doubt)


@dataclass
class Ledger:
    """Collects problems over a table's rows, and which rows their treatments leave out.

    `exposure` and `amount` have an entry for each row, and give each problem its shares.
    """

    table: Table
    exposure: Floats
    amount: Floats
    problems: list[Problem] = field(default_factory=list)
    dropped: dict[str, Mask] = field(default_factory=dict)
    """By check, the rows that it has left out."""

    @property
    def kept(self) -> Mask:
        """The rows that no treatment has left out."""
        return ~reduce(np.logical_or, self.dropped.values(), np.zeros(len(self.table), dtype=bool))

    def report(
        self, check: str, column: str | None, rows: Mask, finding: str, effect: str | None = None
    ) -> Mask:
        """Record a problem for those of `rows` that are not yet left out, and return their mask.

        The treatment is the table's setting for `check`. "stop" raises a `CheckError`, "drop" marks
        the rows as left out, and any other is for the caller to apply. A check that has no setting
        gives `effect` instead, a sentence on what is done.

        `finding` is the start of a sentence, to which " in row 7." or the like is added.
        """
        if not rows.any() or not (rows := rows & self.kept).any():
            return rows
        treatment = None if effect else getattr(self.table.checks, check)
        located = f"{finding} in {self.table.describe_rows(rows)}."
        if treatment == "stop":
            raise CheckError(located, check)
        shares = [
            float(np.nansum(part[rows]) / whole) if (whole := np.nansum(part)) else None
            for part in (np.maximum(self.exposure, 0), np.abs(self.amount))
        ]
        message = f"{located} {effect or CHECKS[check][1][str(treatment)]}"
        examples = self.table.first_rows(rows)
        self.problems.append(
            Problem(
                check,
                column,
                int(rows.sum()),
                shares[0],
                shares[1],
                examples,
                treatment,
                finding.rstrip(","),
                message,
            )
        )
        if treatment == "drop":
            self.dropped[check] = rows | self.dropped.get(check, False)
        return rows


class CheckError(InputError):
    """Raised for a problem whose treatment is "stop".

    `treatment` is the setting that would let the file through, and `way_out` says it in words.
    """

    def __init__(self, finding: str, check: str) -> None:
        self.finding, self.check = finding, check
        self.treatment = "drop" if "drop" in CHECKS[check][1] else "spread"
        self.way_out = (
            "leave these rows out" if self.treatment == "drop" else "share these claims equally"
        )
        super().__init__(
            f"{finding} {_IF_CELLS * (check == 'long_exposure')}Correct the file, or "
            f"{self.way_out} with "
            f'{check} = "{self.treatment}" under [checks].'
        )
