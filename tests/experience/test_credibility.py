"""Bayesian, limited-fluctuation and Bühlmann–Straub premiums."""

import numpy as np
import pandas as pd
import pytest

from pricing_core import InputError, credibility, fit
from pricing_core.experience.credibility import HistoryPremiums, limited_credibility
from tests.helpers import spec_of

# Table 2 of Zanin et al. (2023).
CLASSES = pd.DataFrame(
    {
        "share": [0.03453, 0.04190, 0.92357],
        "frequency": [0.1022, 0.0695, 0.0420],
        "severity": [6008.76, 5166.53, 5271.46],
        "premium": [614.28, 358.82, 221.29],
    }
)


@pytest.mark.parametrize(
    ("claims", "premium", "chances", "table_5"),
    [
        (0, 233.4, [0.0194, 0.0327, 0.9479], [599.7, 350.6, 215.9]),
        (2, 271.2, [0.0998, 0.0776, 0.8226], [627.7, 374.7, 240.4]),
        (12, 609.8, [0.9829, 0.0160, 0.0011], [767.7, 495.1, 363.2]),
    ],
)
def test_the_reports_premiums(claims, premium, chances, table_5):
    found = HistoryPremiums.of(CLASSES, [0] * 9 + [claims], z=0.023283)
    assert found.bayesian == pytest.approx(premium, abs=0.2)
    assert found.classes["posterior"].tolist() == pytest.approx(chances, abs=0.001)
    assert found.classes["limited"].tolist() == pytest.approx(table_5, rel=0.002)


def test_z_grows_with_the_root_of_the_years_up_to_one():
    variance = (0.05 * 240.6 / 1.6448536 / 0.007363) ** 2  # from the report's Z for one year
    found = [limited_credibility(years, 240.6, variance, 0.9, 0.05) for years in (4, 10, 60, 10**5)]
    assert found == pytest.approx([0.014726, 0.023283, 0.057031, 1], rel=1e-4)


def test_a_history_is_priced_over_the_portfolios_classes(policies):
    settings = {"history": [0, 300, 0], "classes": "cover", "losses": 900}
    result = fit(policies, spec_of(["cover"], credibility=settings))
    figures, classes = result.summary["credibility"], result.table("credibility_classes")
    sums = policies.groupby("cover")[["amount", "exposure"]].sum()
    assert figures["manual"] == pytest.approx(sums["amount"].sum() / sums["exposure"].sum())
    assert classes["posterior"].tolist() == pytest.approx([1, 0, 0], abs=1e-9)
    assert figures["bayesian"] == pytest.approx(sums["amount"]["A"] / sums["exposure"]["A"])
    assert figures["limited"] == pytest.approx(
        figures["z"] * 300 + (1 - figures["z"]) * figures["manual"]
    )


def table(ratios, weights=1.0):
    return pd.DataFrame({"fleet": list("AABBCC"), "ratio": ratios, "weight": weights})


def test_groups_that_differ_by_less_than_chance_get_no_credibility():
    found = credibility(
        table([1, 9, 2, 9, 3, 8], [1, 1, 1, 1, 1, 3]), group="fleet", ratio="ratio", weight="weight"
    )
    assert found["between"] < 0
    assert found["z"] == dict.fromkeys("ABC", 0)
    assert found["premiums"] == dict.fromkeys("ABC", 6)
    assert "no more than chance" in found["notes"][0]


def test_a_group_without_weight_pays_the_collective():
    frame = table([1, 2, 8, 9, np.nan, 5], [1, 1, 1, 1, 2, 0])
    found = credibility(frame, group="fleet", ratio="ratio", weight="weight")
    assert (found["premiums"]["C"], found["z"]["C"]) == (pytest.approx(5), 0)
    assert found["notes"] == ["Left out, without a ratio or a weight: row 5."]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (table([1, 2, 3, 4, 5, "x"]), "'ratio' must hold numbers. Found 'x' in row 6"),
        (table(range(6), [1, 1, 1, 1, 1, -1]), "0 or more"),
        (table(range(6)).head(2), "two or more groups"),
        (table(range(6))[::2], "more than one row in some"),
    ],
)
def test_a_table_that_cannot_be_rated_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        credibility(frame, group="fleet", ratio="ratio", weight="weight")


def test_ratios_may_be_percentages():
    plain, written = (
        table([0.5, 0.6, 0.9, 1, 0.2, 0.3]),
        table(["50%", "60 %", "90.0%", "100%", "20%", "30%"]),
    )
    first, second = (
        credibility(f, group="fleet", ratio="ratio", weight="weight") for f in (plain, written)
    )
    assert second["premiums"] == pytest.approx(first["premiums"])
