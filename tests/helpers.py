import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from pricing_core import Spec
from pricing_core.portfolio.reading.files import read_table
from pricing_core.runs.inputs import Inputs
from pricing_core.stages.preparation import prepare
from pricing_core.stages.tariff_fit import TariffFit

SAMPLES = Path(__file__).parent / "data"


def small_portfolio(size=4000, seed=0):
    rng = np.random.default_rng(seed)
    age, cover = rng.integers(18, 80, size), rng.choice(["A", "B", "C"], size, p=[0.2, 0.5, 0.3])
    exposure = rng.uniform(0.2, 1, size).round(3)
    claims = rng.poisson(exposure * np.exp(-1.2 + ((age - 50) / 30) ** 2 + 0.3 * (cover == "A")))
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "exposure": exposure,
            "claims": claims,
            "amount": rng.gamma(2 * claims, 500 * np.exp(0.01 * (age - 50))).round(2),
            "age": age,
            "cover": cover,
            "fuel": rng.choice(["diesel", "petrol"], size),
            "power": rng.integers(40, 70, size),
        }
    )


TWO_COVERS = {
    "main": {"claims": "claims", "amount": "amount"},
    "glass": {"claims": "n_glass", "amount": "cost_glass", "insured": "cover <> 'A'"},
}


def two_covers(size=4000):
    """`small_portfolio` with a glass cover that level A lacks, and a column for an offset."""
    frame, rng = small_portfolio(size), np.random.default_rng(1)
    rate = 0.3 * (frame["cover"] != "A") * np.where(frame["fuel"] == "diesel", 1.2, 1)
    frame["n_glass"] = rng.poisson(rate * frame["exposure"])
    frame["cost_glass"] = rng.gamma(4 * frame["n_glass"], 80).round(2)
    return frame.assign(discount=rng.choice([0.8, 0.9, 1.0], size))


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PAPER = Spec(method="paper")


def spec_of(frequency=(), severity=(), /, **sections):
    spec = Spec().replace(frequency={"terms": frequency}, severity={"terms": severity})
    return spec.replace(**sections)


def portfolio_of(data, spec=None, **others):
    return Inputs.of(data, **others).prepare(spec or Spec())


def fit_of(frame, spec=None, boundaries=None):
    spec = spec or Spec()
    fitted = TariffFit.of(prepare(read_table(frame, spec.reading), spec, boundaries), spec)
    assert fitted.cover  # which checks the spec against the columns
    return fitted


def dummies(rating, table):
    """A rating model's dense matrix, coefficients and standard errors, for another engine."""
    columns, values, errors = [np.ones(len(table))], [np.log(rating.base)], [rating.base_std_error]
    for factor in rating.tables:
        codes = factor.rule.assign(table).codes
        for code, line in enumerate(factor.classes):
            if line.status == "estimated":
                columns.append(codes == code)
                values.append(np.log(line.relativity))
                errors.append(line.std_error)
    for slope in rating.slopes:
        columns.append(table.parse(slope.factor) - slope.base_value)
        values.append(slope.coefficient)
        errors.append(slope.std_error)
    return np.column_stack(columns).astype(float), np.array(values), np.array(errors)
