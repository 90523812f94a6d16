"""Tables that compare the GLM's premiums with the GAM's (Henckaerts et al. 2018, section 5.2).

`premiums` is always `TariffFit.compared`: a row for each policy, with the columns `gam` and `glm`.
Policies count equally, whatever their exposure.
"""

import numpy as np
import pandas as pd

from pricing_core.analysis.groups import grouped, round_edges
from pricing_core.arrays import Floats, ratio, totals
from pricing_core.stages.tariff_fit import TariffFit


def criteria(fitted: TariffFit) -> pd.DataFrame:
    """The `aic`, `bic` and `edf` of each `model`, with a row for each `fit`: GAM and GLM.

    Compare Henckaerts et al. (2018), table 7.
    """
    rows = [
        (name, kind, statistics.aic, statistics.bic, statistics.edf)
        for name, model in fitted.cover.items()
        for kind, statistics in (("GAM", model.gam.fit.statistics), ("GLM", model.glm.statistics))
    ]
    return pd.DataFrame(rows, columns=["model", "fit", "aic", "bic", "edf"])


def relative_differences(premiums: pd.DataFrame) -> Floats:
    """(GLM − GAM) / GAM for each policy's premium."""
    return np.asarray(premiums["glm"].to_numpy() / premiums["gam"].to_numpy() - 1)


def difference_quartiles(premiums: pd.DataFrame) -> Floats:
    """The three quartiles of the relative differences."""
    return np.quantile(relative_differences(premiums), [0.25, 0.5, 0.75])


def sorted_premiums(premiums: pd.DataFrame, *, slices: int = 200) -> pd.DataFrame:
    """The spread of the GLM's premiums within equal slices of the policies, by rising GAM premium.

    Each slice has its middle `rank` from 0 to 1, its median `gam` premium, and the GLM's quantiles
    `q05`, `q25`, `q75` and `q95`. Compare Henckaerts et al. (2018), figure 13, top.
    """
    gam, glm = premiums["gam"].to_numpy(), premiums["glm"].to_numpy()
    parts = np.array_split(np.argsort(gam, kind="stable"), min(slices, len(gam)))
    spread = [np.quantile(glm[part], [0.05, 0.25, 0.75, 0.95]) for part in parts]
    return pd.DataFrame(spread, columns=["q05", "q25", "q75", "q95"]).assign(
        rank=(np.arange(len(parts)) + 0.5) / len(parts),
        gam=[np.median(gam[part]) for part in parts],
    )


def premium_distribution(premiums: pd.DataFrame) -> pd.DataFrame:
    """A histogram of the premiums: the share of policies from `low` to `high`, by `gam` and `glm`.

    The bins end just past the 99.5% quantile, so the shares may sum to less than 1. Compare
    Henckaerts et al. (2018), figure 13, bottom left.
    """
    both = premiums[["gam", "glm"]].to_numpy()
    edges = round_edges(float(both.min()), float(np.quantile(both, 0.995)), 70)
    gam, glm = (np.histogram(values, bins=edges)[0] / len(both) for values in both.T)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "gam": gam, "glm": glm})


def difference_distribution(premiums: pd.DataFrame) -> pd.DataFrame:
    """A histogram of the relative differences: the `share` of policies from `low` to `high`.

    One bin is centred on 0, and about the 0.2% largest differences may lie outside the bins.
    Compare Henckaerts et al. (2018), figure 13, bottom right.
    """
    differences = relative_differences(premiums)
    reach = max(float(np.quantile(np.abs(differences), 0.998)), 0.01)
    edges = round_edges(-reach, reach, 80)
    edges -= (edges[1] - edges[0]) / 2  # so that no difference is a bin of its own
    shares = np.histogram(differences, bins=edges)[0] / len(differences)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": shares})


def differences_by(fitted: TariffFit, name: str) -> pd.DataFrame:
    """The ratio of the GLM's premium to the GAM's, for each `level` of a column.

    `relativity` is the mean ratio, and `exposure` the level's total. `lower` and `upper` lie two
    standard deviations either side: they show the policies' spread, and are no confidence interval.
    Compare Henckaerts et al. (2018), figure 14.
    """
    portfolio, differences = fitted.portfolio, relative_differences(fitted.compared())
    levels = grouped(portfolio, name, most=80)
    codes, size = levels.codes, len(levels.labels)
    counts = totals(codes, size)
    mean = ratio(totals(codes, size, differences), counts)
    spread = np.sqrt(ratio(totals(codes, size, (differences - mean[codes]) ** 2), counts - 1))
    return pd.DataFrame(
        {
            "level": levels.labels,
            "relativity": 1 + mean,
            "lower": 1 + mean - 2 * spread,
            "upper": 1 + mean + 2 * spread,
            "exposure": totals(codes, size, portfolio.exposure),
        }
    )
