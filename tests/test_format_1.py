"""Files of format 1, as the first release wrote and read them. Every later release must open them whole.

They are never rewritten. The reports and a batch's saved runs, which nothing reads back, are left out of the folders.
"""

import csv
import json

import pandas as pd
import pytest
from pytest import approx

import sim
from tests.helpers import ROOT

STORED = ROOT / "tests" / "format_1"


@pytest.mark.parametrize("name", ["run", "sweep", "compare"])
def test_a_results_folder_opens_whole(name):
    result = sim.load(STORED / name)
    assert json.loads((STORED / name / "summary.json").read_text("utf-8")).items() <= result.summary.items()
    files = [*(STORED / name).glob("*.csv"), *(STORED / name).glob("*.parquet")]
    assert sorted(result.tables) == sorted(file.stem for file in files) != []
    for file in files:
        plain = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
        numbers = plain.drop(columns="format").select_dtypes("float").dropna(axis=1, how="all")
        assert set(plain) - {"format"} <= set(result.tables[file.stem])
        pd.testing.assert_frame_equal(result.tables[file.stem][list(numbers)], numbers, check_dtype=False)


@pytest.mark.parametrize("file", ["scenario.toml", "run/scenario.toml", "sweep/scenario.toml"])
def test_a_scenario_gives_its_stored_result(file):
    stored, again = sim.load(STORED / "run").summary, sim.run(STORED / file, baseline=False).summary
    for key in ("welfare", "generation_cost", "consumer_surplus", "peak_mw", "emissions_tonnes"):
        assert again[key] == approx(stored[key], rel=1e-5)


@pytest.mark.parametrize("file", ["comparison.toml", "compare/scenario.toml"])
def test_a_comparison_gives_its_stored_result(file):
    stored, again = sim.load(STORED / "compare").compare, sim.compare(STORED / file, jobs=1).compare
    assert again["consumer_surplus"].tolist() == approx(stored["consumer_surplus"].tolist(), rel=1e-5)


def test_the_tariff_gives_the_bill_worked_out_by_hand(tmp_path):
    """1 kW through July 2025, which has 22 working days."""
    with (tmp_path / "meter.csv").open("w", newline="") as file:
        hours = pd.date_range("2025-07-01", "2025-07-31 23:00", freq="h", tz="UTC")
        csv.writer(file).writerows([("time", "kWh"), *((hour.isoformat(), 1) for hour in hours)])
    total = sim.bill(tmp_path / "meter.csv", tariff=STORED / "tariff.toml", tz="UTC").summary["total"]
    assert total == approx(744 * 0.03 + 22 * 4.5 * 0.03 + 2 * 0.1 + 5 + 10)
