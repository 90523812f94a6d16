"""Two Dask workers give what one process gives."""

import pandas as pd
import pytest
from distributed import LocalCluster

from pricing_core import InputError, fit, parallel
from pricing_core.experience import grid
from pricing_core.portfolio.demo_panel import SPEC, demo_panel
from pricing_core.validation.bootstrap import bootstrap


def everything():
    spec = SPEC.replace(
        frequency={"terms": None, "candidates": ["s(age)", "household", "area"], "alpha": 100},
        validation={"split": "folds", "folds": 2, "challengers": []},
    )
    result = fit(demo_panel(customers=800).query("product == 'Contents'"), spec)
    refits = bootstrap(result._run.fitted, 2, forest=False)
    risk = {"age": 40.0, "household": "Family", "area": "City"}
    leaders = pd.DataFrame(result.summary["frequency"]["search"]["leaders"])
    tables = [result.table(name) for name in ("validation_measures", "score_grid")]
    return [leaders, *tables, refits.profile(risk, "age", [30.0, 60.0])["premium"]]


def test_searches_folds_and_bootstraps_on_two_workers(monkeypatch):
    monkeypatch.setattr(grid, "GRID", [point for point in grid.GRID if point[1] < 6])
    alone = everything()
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        monkeypatch.setenv("TARIFF_DASK_SCHEDULER", cluster.scheduler_address)
        spread = everything()
        client = parallel._client(cluster.scheduler_address)
        used = client.run(lambda dask_worker: dask_worker.state.executed_count)
        client.close()
    assert len(used) == 2
    assert min(used.values()) > 1
    for first, second in zip(alone, spread, strict=True):
        pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_an_address_that_is_none_is_a_message(monkeypatch):
    monkeypatch.setenv("TARIFF_DASK_SCHEDULER", "nonsense://")
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        parallel.run_all(lambda item, progress: item, [1, 2])
