"""How much of the best model's gain over a flat rate the tariff keeps, in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pricing_core.arrays import Codes, Floats, totals
from pricing_core.validation.metrics import Observed

IN_SENTENCE = {
    "deciles": "a GLM on deciles",
    "technical": "the technical tariff",
    "gam": "the GAM",
    "boosting": "boosting",
    "forest": "the forest",
    "log_forest": "the log forest",
}
"""How a sentence names each model that the tariff is compared with."""
_DRAWS = 20_000


@dataclass(frozen=True)
class Verdict:
    """How the tariff compares with the best other model, in figures and as a sentence.

    `kept`, `low` and `high` are None unless that model beats a flat rate by more than chance.
    """

    best: str
    """The key of the other model with the lowest deviance; "flat" if all equal the tariff."""
    kept: float | None
    """The tariff's gain divided by that model's, with a 95% interval from `low` to `high`."""
    low: float | None
    high: float | None
    text: str
    beats_flat: bool
    """Whether the tariff itself beats a flat rate by more than chance."""


def verdict(observed: Observed, predictions: Mapping[str, Floats], holders: Codes) -> Verdict:
    """Compare the tariff's gain over a flat rate with that of the best other model.

        gain = the flat rate's deviance − the model's deviance
        kept = the tariff's gain / the best other model's gain

    `predictions` must have the keys `flat` and `glm`. The gains' covariance comes from their spread
    over the policyholders, and a gain beats chance if it is over 1.96 standard errors.

    The interval is from normal draws of all the gains, with the best model chosen anew in each. It
    covers the luck of the test rows, and not that of the training rows.
    """
    tariff, rivals = predictions["glm"], [key for key in predictions if key not in ("flat", "glm")]
    # Without smooths the GAM is the tariff, and so no rival. A flat rate then stands in.
    distinct = [key for key in rivals if not np.allclose(predictions[key], tariff, 1e-6, 0)]
    others = distinct or ["flat"]
    flat = observed.deviances(predictions["flat"])
    holder = np.unique(holders, return_inverse=True)[1]
    codes, size = holder.astype(np.int32), int(holder.max()) + 1
    saved = (flat - observed.deviances(predictions[key]) for key in ("glm", *others))
    gains = np.array([totals(codes, size, by_row) for by_row in saved])
    gain = gains.sum(axis=1)
    gain[np.abs(gain) < 1e-9 * flat.sum()] = 0
    centred = gains - gains.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T
    sure = gain > 1.96 * np.sqrt(np.diag(covariance))
    top = 1 + int(gain[1:].argmax())
    best, what = others[top - 1], observed.kind.quantity
    beats_flat = bool(sure[0])
    opening = f"For the {what}, the tariff "
    if gain[0] < -1.96 * np.sqrt(covariance[0, 0]):
        failure = opening + "does worse than a flat rate. Use fewer terms."
    elif gain[0] <= 0:
        failure = opening + "does no better than a flat rate."
    else:
        failure = opening + "does no better than a flat rate, beyond what chance would give."
    if not sure[top]:
        rest = "no other model was tried" if best == "flat" else "no other model clearly does"
        text = f"{opening}beats a flat rate, and {rest}."
        if not beats_flat:
            text = failure + " No other model tried clearly beats a flat rate." * (best != "flat")
        return Verdict(best, None, None, None, text, beats_flat)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(gain, covariance, _DRAWS, check_valid="ignore")
    shares = draws[:, 0] / np.maximum(draws[:, 1:].max(axis=1), 1e-9 * gain[top])
    kept, (low, high) = float(gain[0] / gain[top]), map(float, np.quantile(shares, [0.025, 0.975]))
    low, high = min(low, kept), max(high, kept)
    form = "z.1%" if f"{low:.0%}" == f"{high:.0%}" else "z.0%"
    span = f"{kept:{form}} (95% interval {low:{form}} to {high:{form}})".replace("-", "−")
    if not beats_flat:
        share = f", and the tariff keeps {span} of that gain" * (kept > 0)
        text = f"{failure} But {IN_SENTENCE[best]} beats a flat rate{share}."
    elif kept < 0.9995:
        text = (
            f"For the {what}, the tariff keeps {span} of what the best model tried, "
            f"{IN_SENTENCE[best]}, gains over a flat rate."
        )
    else:
        text = (
            f"For the {what}, no model tried does better than the tariff: it gains {span} "
            f"of what {IN_SENTENCE[best]} gains over a flat rate."
        )
    return Verdict(best, kept, low, high, text, beats_flat)
