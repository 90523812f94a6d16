"""The validation of several covers, and of their sum."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pricing_core.arrays import Floats
from pricing_core.errors import InputError
from pricing_core.parallel import Progress, quiet
from pricing_core.spec import Spec
from pricing_core.stages.notes import Remark
from pricing_core.stages.portfolio import Portfolio
from pricing_core.stages.tariff_fit import TariffFit
from pricing_core.validation import metrics
from pricing_core.validation.holdout import Validation, validate
from pricing_core.validation.metrics import Observed
from pricing_core.validation.splits import Split, settings_of, split


def validate_covers(
    whole: Portfolio, fits: Mapping[str, TariffFit], progress: Progress = quiet
) -> dict[str, Validation]:
    """Each cover's validation, and under "" that of their sum. All hold out the same policies.

    A cover that cannot be validated, as for want of claims, has none of its own. In the sum every
    model gives it its flat rate, and a note says so.
    """
    found, notes = {}, []
    for name, fitted in fits.items():
        try:
            found[name] = validate(fitted.portfolio, fitted.spec, progress, fitted)
        except InputError as error:
            notes.append(f"In the sum, {name} stands at its flat rate. {error}")
    if not found:
        raise InputError(f"No cover can be validated. {notes[0].partition('. ')[2]}")
    return found | {"": _summed(whole, found, next(iter(fits.values())).spec, notes)}


def _summed(
    whole: Portfolio, covers: Mapping[str, Validation], spec: Spec, notes: list[str]
) -> Validation:
    """Over the policies that have any cover. The training figures are those of the first fold."""
    settings, first = settings_of(spec), next(iter(covers.values()))
    quantity, parts = first.quantities[-1], split(whole, settings)
    keys = [
        k for k in first.test[quantity] if all(k in own.test[quantity] for own in covers.values())
    ]
    sums = {part: {key: np.zeros(len(whole)) for key in keys} for part in ("test", "train")}
    for name, own in whole.covers.items():
        rows = own.within[1] if own.within else slice(None)
        flat = (own.losses if own.has_amounts else own.claims.sum()) / own.exposure.sum()
        for part, by_key in sums.items():
            for key, values in by_key.items():
                values[rows] += (
                    getattr(covers[name], part)[quantity][key] if name in covers else flat
                )
    kept = np.flatnonzero(sums["train"]["flat"] > 0)
    portfolio, parts = (
        whole.take(kept),
        Split(parts.fold[kept], parts.holders[kept], parts.description),
    )
    test, train = ({key: values[kept] for key, values in sums[p].items()} for p in sums)
    observed = Observed.of(portfolio, quantity, parts.fold != 0)

    def measured(key: str, values: Floats) -> dict[str, object]:
        found = metrics.measures(observed, values[observed.rows], parts.holders[observed.rows])
        return {"quantity": quantity, "model": key, "part": "train", **found}

    trained = pd.DataFrame([measured(key, values) for key, values in train.items()])
    notes += dict.fromkeys(n for own in covers.values() for n in own.notes if isinstance(n, Remark))
    sizes = pd.concat([own.sizes for own in covers.values()]).groupby(level=0, sort=False).sum()
    predictions = {quantity: test}, {quantity: train}
    return Validation(
        portfolio, settings, parts, first.compared, *predictions, trained, sizes, (*notes,)
    )
