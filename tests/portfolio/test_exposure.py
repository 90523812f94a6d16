"""Exposure that is missed, or is in another unit."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, Spec
from tests.helpers import portfolio_of

ROLES = Spec().replace(columns={"claims": "claims", "amount": "amount"})


def full_terms(policies, longest):
    """Half the policies run a full term."""
    return np.where(policies.index % 2, longest, np.ceil(policies["exposure"] * longest))


@pytest.mark.parametrize(
    "other",
    [
        lambda p: {"x": p["exposure"]},
        lambda p: {"x": (100 * p["exposure"]).map("{:.1f}%".format)},
        lambda p: {"x": np.where(p.index % 2, 1, np.ceil(p["exposure"] * 4) / 4)},
        lambda p: {"x": full_terms(p, 365)},
        lambda p: {"x": full_terms(p, 12)},
        lambda p: {"x": full_terms(p, 52)},
        lambda p: {"WrittenCarYears": 3 * p["exposure"]},
        lambda p: {"log_expo": np.log(p["exposure"])},
    ],
)
def test_a_column_that_looks_like_exposure_is_asked_about(policies, other):
    frame = policies.assign(**other(policies)).drop(columns="exposure")
    finding = f"Column {frame.columns[-1]!r} looks like exposure."
    with pytest.raises(InputError, match=rf"{finding}.*exposure under \[columns\]"):
        portfolio_of(frame)
    assert finding in portfolio_of(frame, ROLES).all_problems[0].message


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%m/%d/%Y", "%Y%m%d", "%d %b %Y"])
def test_dates_of_cover_under_any_name_are_asked_about(policies, pattern):
    first = pd.Timestamp("2023-01-01") + pd.to_timedelta(policies.index % 300, "D")
    dates = {
        "born": first - pd.Timedelta(days=9000),
        "b": first + pd.Timedelta(days=90),
        "a": first,
    }
    written = {name: held.strftime(pattern) for name, held in dates.items()}
    frame = policies.drop(columns="exposure").assign(**written)
    with pytest.raises(InputError, match="'a' and 'b' look like dates of cover"):
        portfolio_of(frame)
    assert portfolio_of(frame.drop(columns="b")).exposure.sum() == len(frame)


def test_ordinary_factors_do_not_look_like_exposure(policies):
    rng, size = np.random.default_rng(0), len(policies)
    others = {
        "flag": rng.integers(0, 2, size),
        "bonus": rng.choice([0.5, 0.64, 0.8, 1, 1.25], size),
        "month": rng.integers(1, 13, size),
        "earned_premium": rng.gamma(9, 50, size),
    }
    assert portfolio_of(policies.drop(columns="exposure").assign(**others)).exposure.max() == 1


@pytest.mark.parametrize(
    "exposure",
    [
        lambda p: full_terms(p, 181),
        lambda p: full_terms(p, 730),
        lambda p: full_terms(p, 6),
        lambda p: full_terms(p, 52),
        lambda p: 100 * p["exposure"],
        lambda p: 150 * p["exposure"],
        lambda p: 12 * p["exposure"],
    ],
)
@pytest.mark.parametrize("without", [[], ["id"], ["id", "claims"]])
def test_an_unlikely_unit_is_asked_about(policies, exposure, without):
    frame = policies.assign(exposure=exposure(policies)).drop(columns=without)
    if frame["exposure"].max() == 12:
        frame["exposure"] *= 0.999  # none is a full year
    with pytest.raises(InputError, match=r"exposure_unit under \[columns\]"):
        portfolio_of(frame)


def test_181_years_are_never_taken_silently(policies):
    frame = policies.assign(exposure=full_terms(policies, 181))
    with pytest.raises(InputError, match="unlikely to be years"):
        portfolio_of(frame.rename(columns={"exposure": "exposure_years"}))
    spec = ROLES.replace(columns={"exposure": "exposure", "exposure_unit": "years"})
    assert "Is exposure_unit right?" in portfolio_of(frame, spec).all_problems[0].message
    days = portfolio_of(frame, spec.replace(columns={"exposure_unit": "days"}))
    assert days.exposure.max() == 181 / 365


def test_a_few_rows_in_days_stop_but_a_fleet_does_not(policies):
    policies.loc[7, ["exposure", "claims"]] = 181, 1
    with pytest.raises(InputError, match=r"up to 181 years in row 8.*long_exposure"):
        portfolio_of(policies)
    policies.loc[7, "claims"] = 70
    assert portfolio_of(policies).exposure.max() == 181


def test_tariff_cells_are_in_years(policies):
    cells = policies.groupby(["cover", "fuel", policies["age"] // 10], as_index=False)
    cells = cells[["exposure", "claims"]].sum()
    assert portfolio_of(cells).exposure.sum() == pytest.approx(policies["exposure"].sum())


def test_cells_with_a_number_of_policies_are_asked_about(policies):
    cells = policies.groupby(["cover", "fuel", policies["age"] // 10], as_index=False)
    with pytest.raises(InputError, match="'N' looks like exposure"):
        portfolio_of(cells.agg(N=("id", "size"), claims=("claims", "sum")))
    alike = pd.DataFrame({"zone": range(20), "N": range(900, 920), "claims": [150, 90] * 10})
    with pytest.raises(InputError, match="'N' looks like exposure"):
        portfolio_of(alike)


def test_a_duration_is_in_days(policies):
    frame = policies.assign(exposure=pd.to_timedelta(policies["exposure"] * 365, "D"))
    np.testing.assert_allclose(portfolio_of(frame).exposure, policies["exposure"])


def test_dates_that_span_a_lifetime_or_ignore_a_cancellation():
    frame = pd.DataFrame({"start": "2023-01-01", "end": ["2024-01-01", "2099-12-31"], "claims": 1})
    with pytest.raises(InputError, match="up to 77 years in row 2"):
        portfolio_of(frame)
    problems = portfolio_of(frame[:1].assign(cancel_date="2023-05-01")).all_problems
    assert any("'cancel_date' may end cover early" in problem.message for problem in problems)
