"""Claim laws, and the screening of factors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from pricing_core.analysis import laws, screening
from tests.helpers import fit_of, small_portfolio, spec_of


def portfolio_of(frame):
    return fit_of(frame, spec_of()).portfolio


def test_claim_size_laws_are_rs(belgium, r_fits):
    expected = r_fits["claim_size_laws"]
    fitted = laws.size_laws(laws.claim_sizes(belgium)[0] / 1000)
    assert len(fitted.ranking) == 14
    ranking = fitted.ranking.set_index("law").loc[[name.capitalize() for name in expected["order"]]]
    assert ranking["bic"].tolist() == pytest.approx(expected["bic"], abs=0.01)
    # R's optimiser stops within about 0.0001 of the maximum, which these two feel.
    assert ranking["ks"].tolist() == pytest.approx(expected["ks"], abs=2e-4)
    assert ranking["cvm"].tolist() == pytest.approx(expected["cvm"], rel=2e-3)
    lognormal, gamma, weibull = (fitted.laws[name] for name in ranking.index)
    found = [np.log(lognormal.kwds["scale"]), *lognormal.args, *gamma.args, 1 / gamma.kwds["scale"]]
    found += [*weibull.args, weibull.kwds["scale"]]
    from_r = [value for law in expected["parameters"].values() for value in law.values()]
    assert found == pytest.approx(from_r, rel=1e-3)


def test_a_burr_sample_is_fitted_as_well_as_scipy_fits_it():
    sizes = stats.burr12.rvs(2.8, 0.7, scale=4900, size=5000, random_state=1)
    fitted = laws.size_laws(sizes)
    assert fitted.ranking["law"][0].startswith("Burr")
    best = stats.burr12.logpdf(sizes, *stats.burr12.fit(sizes, 2.8, 0.7, floc=0, scale=4900)).sum()
    assert fitted.laws["Burr XII"].logpdf(sizes).sum() == pytest.approx(best, abs=0.05)
    assert fitted.ranking["ks"][0] == pytest.approx(
        stats.kstest(sizes, fitted.laws[fitted.ranking["law"][0]].cdf).statistic
    )


@pytest.mark.parametrize(
    ("theta", "law"), [(1e9, "Poisson"), (1, "Geometric"), (0.3, "Negative binomial")]
)
def test_count_laws_allow_for_exposure(theta, law):
    rng, frame = np.random.default_rng(1), small_portfolio(30_000)
    frame["claims"] = rng.poisson(frame["exposure"] * rng.gamma(theta, 0.5 / theta, len(frame)))
    frame["amount"] = rng.gamma(2 * frame["claims"], 500)
    portfolio = portfolio_of(frame)
    ranking, counts = laws.count_laws(portfolio)
    assert ranking["law"][0] == law
    assert counts[law][:2].tolist() == pytest.approx(counts["observed"][:2].tolist(), rel=0.03)
    moments = laws.manual_premium(portfolio, ranking["theta"][0])
    assert moments == pytest.approx((500, 0.5 * 2 * 500**2 + (0.5 + 0.25 / theta) * 1e6), rel=0.05)


def test_mean_excess():
    last = laws.mean_excess(np.arange(1.0, 21)).iloc[-1]
    assert last[["threshold", "excess", "claims", "share"]].tolist() == [15, 3, 5, 15 / 210]


def test_anova_is_statsmodels(policies):
    found = screening.anova(portfolio_of(policies), "frequency", "cover", "fuel")
    fitted = smf.wls(
        "I(claims / exposure) ~ cover * fuel", policies, weights=policies["exposure"]
    ).fit()
    expected = sm.stats.anova_lm(fitted, typ=2)[["df", "sum_sq", "F", "PR(>F)"]]
    assert found.iloc[:, 1:].to_numpy() == pytest.approx(expected.to_numpy(), nan_ok=True)


def test_tukey_and_the_one_way_tests(policies):
    policies["exposure"] = 1
    portfolio = portfolio_of(policies)
    found, expected = (
        screening.tukey(portfolio, "frequency", "cover"),
        pairwise_tukeyhsd(policies["claims"], policies["cover"]),
    )
    assert found["difference"].tolist() == pytest.approx(expected.meandiffs)
    assert found["adjusted"].tolist() == pytest.approx(expected.pvalues, abs=1e-4)
    tests = screening.one_way(portfolio, ["fuel", "cover", "age"]).set_index("factor")
    table = pd.crosstab(policies["cover"], policies["claims"].clip(0, 2))
    assert tests["p_counts"]["cover"] == pytest.approx(stats.chi2_contingency(table).pvalue)
    groups = [held for _, held in policies["claims"].groupby(policies["cover"])]
    assert tests["f_frequency"]["cover"] == pytest.approx(stats.f_oneway(*groups).statistic)
    assert tests["p_exposure"]["age"] < 1e-6 < 0.01 < tests["p_exposure"]["fuel"]


def test_associations(policies):
    policies["same"] = policies["cover"].map({"A": 1, "B": 2, "C": 2})
    portfolio = portfolio_of(policies.head(300))
    matrix = screening.cramers_v(portfolio, ["cover", "same", "fuel"])
    assert matrix["cover"]["same"] == pytest.approx(1)
    assert matrix["cover"]["fuel"] < 0.15
    assert screening.correlations(portfolio, ["age", "cover"])["age"]["(claims)"] == pytest.approx(
        policies.head(300)[["age", "claims"]].corr().iloc[0, 1]
    )
    points = screening.embedding(portfolio, ["cover", "fuel"], 20)
    cell = (policies["cover"] + policies["fuel"])[points["row"]].to_numpy()
    gaps = np.hypot(
        *(np.subtract.outer(points[axis].to_numpy(), points[axis].to_numpy()) for axis in "xy")
    )
    assert (cell[np.argsort(gaps)[:, 1]] == cell).all()
