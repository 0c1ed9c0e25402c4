"""Journeys from rendered frames, with bounces that the planner is not told, with and without a frame at rest.

Usage: python3 -m scripts.studies.bounce_study OUT [--seeds 30] [--method NAME]...

It prints a table of docs/companions/traverse.md, and fails if the crashes of `risk` contradict its expected risks.
Journeys that OUT already holds are not flown again.
"""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

from scripts.common.results import as_flags, conclude, run_json
from scripts.studies.traverse_study import table_cells

METHODS = ["risk", "protrusion", "normals"]
SCENE = [
    "seed=701",
    "hopper.restitution=0.5",
    "goal.x_m=24.0",
    "ground.x_m=[-6.0, 36.0]",
    "ground.y_m=[-14.0, 14.0]",
    "sensor.fps=4",
]


def tally_of(hopmap: Path, out: Path, method: str, has_frames: bool, seeds: int) -> Any:
    folder = out / f"{method}_{'with' if has_frames else 'without'}_{seeds}"
    if not (folder / "traverse.json").exists():
        options = ["--untold-bounces", "--method", method, "--seeds", str(seeds), "--max-hops", "10"]
        run_json(
            hopmap, "traverse", "plain", "-o", folder, *options, *as_flags(SCENE + ["rest.after_s=60"] * has_frames)
        )
        shutil.rmtree(folder / method)
    return json.loads((folder / "traverse.json").read_text())["tallies"][0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--method", action="append", choices=METHODS)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    checks = []
    for method in arguments.method or METHODS:
        for has_frames in (False, True):
            tally = tally_of(arguments.hopmap, arguments.out, method, has_frames, arguments.seeds)
            print("| " + " | ".join(["yes" if has_frames else "no", *table_cells(tally)]) + " |", flush=True)
            if predicted := tally["predicted_crashes"]:
                low, high = predicted["interval"]
                checks.append((f"{low} to {high} crashes, as predicted", low <= tally["crashes"]["count"] <= high))
    conclude(checks)


if __name__ == "__main__":
    main()
