"""Fits the numbers of `src/landing/hazards/calibration.rs` on simulated hops, and writes them there.

Usage: python3 -m scripts.studies.fit_hazards REFERENCE OUT [--seeds 201 230] [--rounds 3]

REFERENCE gives the scans. The claimed and the true hazards are both blurred by a landing's scatter, which makes them
risks of aim points. Fisher scoring then minimises a proper scoring rule that weighs small risks most, since only those
decide a choice. Each trial rebuilds hopmap, so that the model is not written down twice.
"""

import argparse
import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray
from scipy import ndimage

from scripts.common.grounds import simulated
from scripts.common.results import Array, run_json
from scripts.common.rocks import true_hazards

TABLE = Path("src/landing/hazards/calibration.rs")
CONSTANT = re.compile(r"(pub const (\w+): f32 = )([\d.]+);")
HOPMAP = Path("target/release/hopmap")
SCATTER_M = 0.1
REACH_M = 7.0
# This is the default limit of a safe aim point. Risks well above it count less and less.
TELLING_RISK = 0.01
LEAST_RISK = 1e-5
# The step of the finite differences and the longest of a round, in the logarithm of a number.
DIFFERENCE = 0.05
LONGEST_STEP = 0.5


@dataclass
class Hop:
    """The aim points of one hop, in its hazard map."""

    chances: Path
    cells: tuple[NDArray[np.intp], ...]
    true_risks: Array


def read_table() -> dict[str, float]:
    return {name: float(value) for _, name, value in CONSTANT.findall(TABLE.read_text())}


def rounded(value: float) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="0")


def build_with(table: dict[str, float]) -> None:
    TABLE.write_text(CONSTANT.sub(lambda found: f"{found[1]}{rounded(table[found[2]])};", TABLE.read_text()))
    subprocess.run(["cargo", "quick", "--quiet"], check=True)


def run_all(folders: list[Path], *flags: str) -> None:
    def run(folder: Path) -> None:
        stages = ["--until", "project", "--set", 'methods=["risk"]']
        run_json(HOPMAP, "run", folder / "mission", "-o", folder / "out", *stages, *flags)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, folders))


def aim_points(folder: Path) -> list[Hop]:
    """Of each aligned hop, the known ground within reach."""
    hazards, site_from_true_pixel = true_hazards(folder / "truth/dem.tif", folder / "mission/mission.toml")
    facts = json.loads((folder / "truth/truth.json").read_text())["hops"]
    placements = dict(json.loads((folder / "out/align/placements.json").read_text())["content"])
    hops = []
    for name, fact in facts.items():
        stages = folder / "out/hops" / name
        if not (stages / "project/risk_hazards.tif").exists() or not placements[name]["is_aligned"]:
            continue
        with rasterio.open(stages / "project/risk_hazards.tif") as file:
            is_known, cell_m = np.isfinite(file.read(1)), file.res[0]
        # The map is centred on the touchdown.
        rows, columns = np.indices(is_known.shape) + 0.5 - len(is_known) / 2
        x_m, y_m = fact["touchdown_m"][0] + columns * cell_m, fact["touchdown_m"][1] - rows * cell_m
        true_columns, true_rows = ~site_from_true_pixel * (x_m, y_m)
        true = ndimage.map_coordinates(hazards, [true_rows - 0.5, true_columns - 0.5], order=1)
        is_aim = ndimage.distance_transform_edt(is_known) * cell_m > 3 * SCATTER_M
        is_aim &= (np.hypot(rows, columns) * cell_m < REACH_M) & (columns > 0)
        cells = np.nonzero(is_aim)
        true_risks = ndimage.gaussian_filter(true, SCATTER_M / cell_m)[cells]
        hops.append(Hop(stages / "project/risk_hazards.tif", cells, true_risks))
    return hops


def claimed_risks(hops: list[Hop]) -> Array:
    risks: list[Array] = []
    for hop in hops:
        with rasterio.open(hop.chances) as file:
            chances = np.nan_to_num(file.read(1).astype(float))
            risks.append(ndimage.gaussian_filter(chances, SCATTER_M / file.res[0])[hop.cells])
    return np.concatenate(risks) + LEAST_RISK


def loss(claimed: Array, true: Array) -> float:
    return float(np.mean(TELLING_RISK * np.log1p(claimed / TELLING_RISK) + true * np.log1p(TELLING_RISK / claimed)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=[201, 230], metavar=("FIRST", "LAST"))
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    table = read_table()
    build_with(table)
    seeds = range(arguments.seeds[0], arguments.seeds[1] + 1)
    folders = [simulated(HOPMAP, arguments.reference, arguments.out, seed) for seed in seeds]
    run_all(folders)
    hops = [hop for folder in folders for hop in aim_points(folder)]
    true = np.concatenate([hop.true_risks for hop in hops])

    def claimed_with(trial: dict[str, float]) -> Array:
        build_with(trial)
        run_all(folders, "--from", "project", "--force")
        return claimed_risks(hops)

    claimed = claimed_with(table)
    print(f"{len(hops)} hops; loss {loss(claimed, true):.6f} with {table}", flush=True)
    for _ in range(arguments.rounds):
        moved = [claimed_with(table | {name: value * np.exp(DIFFERENCE)}) for name, value in table.items()]
        jacobian = (np.array(moved) - claimed) / DIFFERENCE
        weighted = jacobian * TELLING_RISK / (claimed * (claimed + TELLING_RISK))
        steps = np.linalg.solve(weighted @ jacobian.T, weighted @ (true - claimed))
        factors = np.exp(steps / max(1.0, np.abs(steps).max() / LONGEST_STEP))
        trial = {name: value * factor for (name, value), factor in zip(table.items(), factors, strict=True)}
        with_trial = claimed_with(trial)
        if loss(with_trial, true) >= loss(claimed, true):
            break
        table, claimed = read_table(), with_trial
        print(f"loss {loss(claimed, true):.6f} with {table}", flush=True)
    build_with(table)


if __name__ == "__main__":
    main()
