"""Tests of which factors matter and which go together, before any model is fitted.

The methods are those of Zanin et al. (2023), section 3.2, with Cramér's V added. A measure is
`frequency`, claims per year weighted by exposure, or `severity`, the log of a policy's average paid
claim weighted by its number of claims.
"""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from threadpoolctl import threadpool_limits

from pricing_core.analysis.groups import has_paid_claim, quantile_bands, whole_claims
from pricing_core.arrays import sampled, totals
from pricing_core.coding import joint
from pricing_core.errors import InputError
from pricing_core.portfolio.checks import Policies

MOST_ROWS = 250_000
"""Of more rows than this, the analyses of variance and the correlations use a seeded sample."""
GROUPS, PAIRED_GROUPS = 10, 5
"""The `most` of `quantile_bands` for a factor: in general, and in a two-way ANOVA."""
EMBEDDED = 1200
"""How many policies t-SNE places, at most."""


def measures(portfolio: Policies) -> list[str]:
    """The measures that the portfolio has the data for."""
    return ["frequency", "severity"] if portfolio.has_amounts else ["frequency"]


def one_way(portfolio: Policies, names: Sequence[str]) -> pd.DataFrame:
    """Test each `factor` alone, in its number of `groups`. The largest `chi2` comes first.

        chi2, p_exposure          χ² of the groups' claims against one common rate × exposure
        p_counts                  χ² of independence between group and 0, 1 or more claims
        f_<measure>, p_<measure>  the F test of `anova`

    `p_counts` ignores the exposure. A factor with only one group is left out.
    """
    rows = []
    claims = np.minimum(whole_claims(portfolio), 2).astype(np.int32)
    rate = portfolio.claims.sum() / portfolio.exposure.sum()
    for name in names:
        groups = quantile_bands(portfolio, name, GROUPS)
        size = len(groups.labels)
        if size < 2:
            continue
        found = stats.chisquare(
            totals(groups.codes, size, portfolio.claims),
            totals(groups.codes, size, portfolio.exposure) * rate,
        )
        row = {"factor": name, "groups": size, "chi2": found.statistic, "p_exposure": found.pvalue}
        counts = _crossed(groups.codes, claims)
        row["p_counts"] = stats.chi2_contingency(counts, correction=False).pvalue
        for measure in measures(portfolio):
            table = anova(portfolio, measure, name)
            row |= {f"f_{measure}": table["f"].iloc[0], f"p_{measure}": table["p_value"].iloc[0]}
        rows.append(row)
    return pd.DataFrame(rows).sort_values("chi2", ascending=False) if rows else pd.DataFrame()


def anova(portfolio: Policies, measure: str, *names: str) -> pd.DataFrame:
    """The weighted ANOVA of a measure by one factor, or by two and their interaction.

    Each `term`, and lastly "Residual", has its `df`, sum of `squares`, `f` and `p_value`. The sums
    are of type II: each of two factors is tested after the other, and the interaction after both.
    """
    data = _data(portfolio, measure, names, GROUPS if len(names) == 1 else PAIRED_GROUPS)
    if len(names) == 1:
        fits = {formula: _fitted(data, formula) for formula in ("1", "a")}
        whole, pairs = fits["a"], [(names[0], "1", "a")]
    else:
        data["cell"] = data.groupby(["a", "b"], observed=True).ngroup().astype("category")
        fits = {formula: _fitted(data, formula) for formula in ("a", "b", "a + b", "cell")}
        whole = fits["cell"]
        both = " × ".join(names)
        pairs = [(names[0], "b", "a + b"), (names[1], "a", "a + b"), (both, "a + b", "cell")]
    rows = []
    for term, without, including in pairs:
        df = round(fits[without].df_resid - fits[including].df_resid)
        squares = max(fits[without].ssr - fits[including].ssr, 0)
        f = squares / df / whole.mse_resid if df and whole.df_resid and whole.ssr else np.nan
        rows.append((term, df, squares, f, stats.f.sf(f, df, whole.df_resid)))
    rows.append(("Residual", round(whole.df_resid), whole.ssr, np.nan, np.nan))
    return pd.DataFrame(rows, columns=["term", "df", "squares", "f", "p_value"])


def tukey(portfolio: Policies, measure: str, name: str) -> pd.DataFrame:
    """The Tukey–Kramer test of a measure's mean in each `class` of a factor `against` each other.

    `difference` is the class's weighted mean less the other's. `lower` and `upper` bound its
    simultaneous 95% interval, and `adjusted` is the p-value adjusted for all pairs.
    """
    from statsmodels.sandbox.stats.multicomp import tukeyhsd

    data = _data(portfolio, measure, [name], GROUPS)
    sums = data.assign(y=data["y"] * data["w"]).groupby("a", observed=True)[["y", "w"]].sum()
    fitted = _fitted(data, "a")
    if len(sums) < 2 or fitted.df_resid < 2:
        raise InputError(f"Column {name!r} has too few groups with data for Tukey's test.")
    means, weights = (sums["y"] / sums["w"]).to_numpy(), sums["w"].to_numpy()
    # Beyond this the studentised range hardly changes, and is slow to integrate.
    df = fitted.df_resid if fitted.df_resid < 2000 else 1e6
    found = tukeyhsd(means, weights, fitted.mse_resid, df=df)
    (first, second), difference, interval, p_values = found[0], found[2], found[4], found[8]
    return pd.DataFrame(
        {
            "class": sums.index[second].astype(str),
            "against": sums.index[first].astype(str),
            "difference": difference,
            "lower": interval[:, 0],
            "upper": interval[:, 1],
            "adjusted": p_values,
        }
    )


def cramers_v(portfolio: Policies, names: Sequence[str]) -> pd.DataFrame:
    """The matrix of Cramér's V between the factors, each grouped by `quantile_bands`.

    V is 0 for unrelated factors, and 1 where one determines the other. It is NaN between two
    factors if either has only one group.
    """
    codes = {name: quantile_bands(portfolio, name, GROUPS).codes for name in names}
    matrix = pd.DataFrame(np.eye(len(names)), list(names), list(names))
    for first, second in combinations(names, 2):
        table = _crossed(codes[first], codes[second])
        value = stats.contingency.association(table) if min(table.shape) > 1 else np.nan
        matrix.loc[first, second] = matrix.loc[second, first] = value
    return matrix


def correlations(portfolio: Policies, names: Sequence[str]) -> pd.DataFrame:
    """The matrix of Pearson's correlations of the numeric factors, claims and average claim.

    Rows are not weighted. Each pair uses the rows in which both values are known.
    """
    table, rows = portfolio.table, sampled(np.arange(len(portfolio)), MOST_ROWS)
    frame = pd.DataFrame({n: table.values(n, rows) for n in names if table.is_numeric(n)})
    frame["(claims)"] = claims = portfolio.claims[rows]
    if portfolio.has_amounts:
        frame["(average claim)"] = portfolio.amount[rows] / np.where(claims > 0, claims, np.nan)
    return frame.corr()


def embedding(portfolio: Policies, names: Sequence[str], perplexity: float) -> pd.DataFrame:
    """Place a sample of the policies on a plane by t-SNE, so that alike ones lie close.

    `row` is a policy's position in the portfolio, and `x` and `y` its place. A numeric factor
    enters as its ranks, scaled to a variance of about 1, and any other as dummies.
    """
    from sklearn.manifold import TSNE

    rows, parts = sampled(np.arange(len(portfolio)), EMBEDDED), []
    for name in names:
        if portfolio.table.is_numeric(name):
            ranks = pd.Series(portfolio.table.values(name, rows)).rank(pct=True).fillna(0.5)
            parts.append(ranks.to_numpy()[:, None] * np.sqrt(12))
        else:
            groups = quantile_bands(portfolio, name, GROUPS)
            parts.append(np.eye(len(groups.labels))[groups.codes[rows]])
    if len(names) < 2 or perplexity >= len(rows):
        raise InputError("t-SNE needs two or more factors, and more policies than the perplexity.")
    # Identical policies would hide each other.
    points = np.hstack(parts)
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)
    with threadpool_limits(1, "openmp"):
        plane = TSNE(perplexity=perplexity, max_iter=500, random_state=0).fit_transform(points)
    return pd.DataFrame({"row": rows, "x": plane[:, 0], "y": plane[:, 1]})


def _data(portfolio: Policies, measure: str, names: Sequence[str], most: int) -> pd.DataFrame:
    """A measure's response `y` and weight `w`, with the factors' groups in `a` and `b`."""
    rows = sampled(np.flatnonzero(has_paid_claim(portfolio) | (measure == "frequency")), MOST_ROWS)
    if len(rows) < 3:
        raise InputError("There are too few paid claims for an analysis of variance.")
    claims, exposure = portfolio.claims[rows], portfolio.exposure[rows]
    if measure == "frequency":
        data = pd.DataFrame({"y": claims / exposure, "w": exposure})
    else:
        data = pd.DataFrame({"y": np.log(portfolio.amount[rows] / claims), "w": claims})
    for letter, name in zip("ab", names, strict=False):
        groups = quantile_bands(portfolio, name, most)
        held = pd.Categorical.from_codes(groups.codes[rows], pd.Index(groups.labels))
        data[letter] = held.remove_unused_categories()
    return data


def _fitted(data: pd.DataFrame, formula: str) -> Any:
    """Weighted least squares of `y` on the dummies of a formula such as "1", "a" or "a + b"."""
    from statsmodels.regression.linear_model import WLS

    factors = [name for name in formula.split(" + ") if name != "1"]
    parts = [pd.get_dummies(data[name], drop_first=True).to_numpy(float) for name in factors]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # two factors may determine each other
        return WLS(data["y"], np.hstack([np.ones((len(data), 1)), *parts]), data["w"]).fit()


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The contingency table of two columns of codes, without its empty rows and columns."""
    height, width = int(first.max()) + 1, int(second.max()) + 1
    table = np.bincount(joint([first, second], [height, width]), minlength=height * width)
    table = table.reshape(height, width)
    return np.asarray(table[table.any(axis=1)][:, table.any(axis=0)])
