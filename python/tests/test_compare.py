"""The methods side by side."""

import csv

import pytest

import hopmap


def test_the_columns_are_those_of_the_table(out):
    comparison = hopmap.compare(None, out, methods=["protrusion", "normals"], sweep={"select.sigmas": [1, 3]})
    table = list(csv.DictReader((out / "compare/compare.csv").read_text().splitlines()))
    assert {len(column) for column in comparison.rows.values()} == {len(table)} == {8}
    for name in ["select.sigmas", "flat_m2", "safe_m2", "overlap_normals_pct"]:
        assert comparison.rows[name] == pytest.approx([float(row[name]) for row in table], abs=0.5)
    assert set(comparison.summary["minus"]) == {None, "protrusion"}
    with pytest.raises(hopmap.InputError, match="select.sigmas"):
        hopmap.compare(None, out, set={"select.sigmas": -1})
