"""Models with rows that come from a brute-force evaluation with GTC. An empty cell is null."""

import csv
import shutil
from functools import cache
from pathlib import Path

import pytest

from streamavg.core.times import SECOND
from tests.support.oracle import Oracle
from tests.support.plants import QUALITIES, assert_same_rows, at
from tests.support.programs import streamavg, streamavg_json

EXPECTED = sorted((Path(__file__).parents[1] / "cases").glob("*/expected_*.csv"))
TEXT = ("variable", "start", "end", "quality")


def expected_rows(path):
    def parsed(field, cell):
        return (
            cell
            if field in TEXT
            else cell == "True"
            if field == "complete"
            else float(cell)
            if cell
            else None
        )

    with path.open(encoding="utf-8") as file:
        return [{field: parsed(field, cell) for field, cell in row.items()} for row in csv.DictReader(file)]


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_compute_and_the_store_give_the_expected_rows(tmp_path, path):
    model = shutil.copytree(path.parent, tmp_path / "case") / "model.toml"
    expected = expected_rows(path)
    span = ["--from", expected[0]["start"], "--to", expected[-1]["end"]]
    assert streamavg("backfill", model, *span).returncode == 0
    for command in ("compute", "query"):
        rows = streamavg_json(command, model, *span, "--period", path.stem.removeprefix("expected_"))
        assert_same_rows(rows, expected, tolerance=1e-7)


@cache
def oracle_of(folder, start, end):
    samples = {}
    with (folder / "samples.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            sample = at(row["time"]), float(row["value"] or "nan"), QUALITIES[row["quality"]]
            samples.setdefault(row["tag"], []).append(sample)
    return Oracle((folder / "model.toml").read_text(encoding="utf-8"), samples, start, end)


@pytest.mark.parametrize("path", EXPECTED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_oracle_makes_the_expected_rows_again(path):
    expected = expected_rows(path)
    oracle = oracle_of(path.parent, at(expected[0]["start"]), at(expected[-1]["end"]))
    tables = oracle.model["tags"] | oracle.model.get("variables", {})
    rows = []
    for want in expected:
        name = want["variable"]
        indexes = [i for i, start in enumerate(oracle.starts) if at(want["start"]) <= start < at(want["end"])]
        row = oracle.row(name, tables[name], indexes, is_unit=path.stem == "expected_unit")
        # The oracle spells its times in UTC, and it leaves out the fields that only repeat others.
        row |= {"start": want["start"], "end": want["end"]}
        row["expanded_uncertainty"] = row["uncertainty"] and row["uncertainty"] * row["coverage_factor"]
        row["variance"] = row["std"] and row["std"] ** 2
        seconds = (at(want["end"]) - at(want["start"])) / SECOND
        row["duration_bad"] = seconds - row["duration_good"]
        rows.append(
            row | {f"percent_{word}": 100 * row[f"duration_{word}"] / seconds for word in ("good", "bad")}
        )
    assert_same_rows(rows, expected, tolerance=1e-7)
