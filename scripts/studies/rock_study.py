"""How tall does the map show a rock, and how often is a bump of a given mapped height a hazard?

Usage: python3 -m scripts.studies.rock_study REFERENCE MISSION=OUT...
"""

import argparse
import json
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from scripts.common.results import Array, pose_errors, poses, read_rows
from scripts.common.rocks import above_base

LIMIT_M = 0.1
DENOISING_PX = 0.7
REACH_M = 7.3
BANDS_M = [0.0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.2]


def summits(truth: Path) -> tuple[Array, Array]:
    """The places and heights of the true rocks from 3 to 20 cm."""
    heights, transform = above_base(truth / "dem.tif")
    rows, columns = np.nonzero((heights == ndimage.maximum_filter(heights, 7)) & (heights > 0.03) & (heights < 0.2))
    return np.column_stack([*(transform * (columns + 0.5, rows + 0.5)), 0 * rows]), heights[rows, columns]


def mapped_heights(out: Path, truth: Path, hop: str, true_places: Array) -> Array:
    """The greatest within two cells of each place; NaN out of reach and on unknown ground."""
    rows, true_rows = read_rows(out / "trajectory.csv", hop), read_rows(truth / "poses.csv", hop)
    middle, true_middle = (poses(table, list(rows))[0].mean(0) for table in (rows, true_rows))
    places = pose_errors(out, truth, hop).level_turn.inv().apply(true_places - true_middle) + middle
    folder = out / "hops" / hop
    launch = json.loads((folder / "landing/risk/site.json").read_text())["launch_from_m"]
    heights, transform = above_base(folder / "project/risk_heights.tif", DENOISING_PX)
    with rasterio.open(folder / "project/risk_hazards.tif") as file:
        tops = np.where(np.isnan(file.read(1)), np.nan, ndimage.maximum_filter(heights, 5))
    columns, lines = ~transform * (places[:, 0], places[:, 1])
    found = ndimage.map_coordinates(tops, [lines - 0.5, columns - 0.5], order=0, cval=np.nan)
    return np.where(np.hypot(*(places - launch)[:, :2].T) < REACH_M, found, np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("runs", nargs="+", metavar="MISSION=OUT")
    arguments = parser.parse_args()
    pairs = []
    for mission, out in (run.split("=", 1) for run in arguments.runs):
        truth = arguments.reference / "truth" / mission
        places, heights = summits(truth)
        for hop in sorted(Path(out, "hops").iterdir()):
            pairs.append(np.column_stack([heights, mapped_heights(Path(out), truth, hop.name, places)]))
    true, mapped = np.vstack(pairs).T
    near_limit = np.isfinite(mapped) & (abs(true - LIMIT_M) < 0.02)
    print(f"rocks of 8 to 12 cm are mapped at {np.median((mapped / true)[near_limit]):.0%} of their height (median)")
    for low, high in zip(BANDS_M, BANDS_M[1:], strict=False):
        band = (mapped >= low) & (mapped < high)
        print(f"mapped at {100 * low:2.0f} to {100 * high:2.0f} cm: {(true[band] > LIMIT_M).sum()} of {band.sum()}")


if __name__ == "__main__":
    main()
