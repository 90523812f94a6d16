"""Judging the tariff as it was tuned and sold."""

import numpy as np
import pytest

from pricing_core.validation.evidence import Evidence
from pricing_core.validation.holdout import validate
from tests.helpers import portfolio_of, small_portfolio, spec_of

FRAME = small_portfolio(6000)
SPEC = spec_of(["cover", "s(age)"], frequency={"classes": {"age": {"cuts": [30, 65]}}}).replace(
    commercial={"changes": [{"factor": "cover", "relativities": {"C": 3}}]},
    validation={"tariff": "sold", "challengers": []},
)


def validated(frame=FRAME, spec=SPEC):
    return validate(portfolio_of(frame, spec), spec)


@pytest.fixture(scope="module")
def found():
    return validated()


def test_a_manual_change_is_judged_beside_the_technical_tariff(found):
    part = found.part("premium")
    rows = FRAME.iloc[part.observed.rows].assign(sold=part.predictions["glm"])
    rates = rows[rows["age"].between(30, 64)].groupby("cover")["sold"].agg(["min", "max"])
    assert rates["min"].tolist() == pytest.approx(rates["max"].tolist())
    assert rates["min"]["C"] / rates["min"]["B"] == pytest.approx(3)
    tested = found.measures.query("quantity == 'premium' and part == 'test'").set_index("model")
    assert tested.loc["glm", "deviance"] > tested.loc["technical", "deviance"]


def test_it_says_what_was_held_and_survives_storing(found):
    evidence = Evidence.of(found)
    assert evidence.as_sold
    assert all(held in evidence.flattered[0] for held in ("the cuts", "the manual changes"))
    assert Evidence.model_validate_json(evidence.model_dump_json()) == evidence
    retuned = Evidence.of(validated(spec=SPEC.replace(validation={"tariff": "retuned"})))
    assert not retuned.as_sold
    assert "technical" not in set(retuned.measures("premium")["model"])


def test_the_relativities_are_found_without_the_test_rows(found):
    part, frame = found.part("premium"), FRAME.copy()
    frame.loc[frame.index[part.observed.rows], "amount"] *= np.where(
        frame["age"][part.observed.rows] < 30, 5, 1
    )
    again = validated(frame).part("premium")
    assert again.observed.rows.tolist() == part.observed.rows.tolist()
    np.testing.assert_allclose(again.predictions["glm"], part.predictions["glm"])
