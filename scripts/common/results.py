"""Running hopmap, and comparing its output folders with truth."""

import argparse
import csv
import json
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]
Checks = Iterator[tuple[str, bool]]
Rows = dict[str, dict[str, str]]


def mission_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("out", type=Path)
    parser.add_argument("--mission", type=Path, default=Path("datasets/sample"))
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    return parser.parse_args()


def reference_arguments(description: str | None, checks: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", choices=checks, default=checks)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    return parser.parse_args()


def as_flags(settings: list[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def run_json(hopmap: Path, *arguments: str | Path) -> Any:
    command = [hopmap, *arguments, "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL).stdout)


def conclude(checks: list[tuple[str, bool]]) -> None:
    for name, holds in checks:
        print(f"{'ok    ' if holds else 'FAILED'} {name}")
    if not all(holds for _, holds in checks):
        raise SystemExit(1)


def read_rows(path: Path, hop: str | None = None) -> Rows:
    """The rows of a table of poses, by file stem."""
    with path.open(newline="") as file:
        return {Path(row["file"]).stem: row for row in csv.DictReader(file) if hop in (None, row["hop"])}


def poses(rows: Rows, names: list[str]) -> tuple[Array, Rotation]:
    def columns(*keys: str) -> Array:
        return np.array([[float(rows[name][key]) for key in keys] for name in names])

    return columns("x_m", "y_m", "z_m"), Rotation.from_quat(columns("qx", "qy", "qz", "qw"))


def rms_cm(errors_m: Array) -> float:
    return 100 * float(np.sqrt((errors_m**2).sum(1).mean()))


@dataclass
class PoseErrors:
    scale_pct: float
    vertical_deg: float
    position_cm: float
    drift_cm: float
    # Takes a vector in the site frame to the true one, by heading alone.
    level_turn: Rotation


def pose_errors(out: Path, truth: Path, hop: str) -> PoseErrors:
    rows, true_rows = read_rows(out / "trajectory.csv", hop), read_rows(truth / "poses.csv", hop)
    # A video's truth has only the frames in flight.
    names = [name for name in rows if name in true_rows]
    return compare_poses(poses(rows, names), poses(true_rows, names))


def compare_poses(found: tuple[Array, Rotation], truth: tuple[Array, Rotation]) -> PoseErrors:
    (centres, turns), (true_centres, true_turns) = found, truth
    drift_cm = rms_cm(centres - true_centres)
    centres, true_centres = centres - centres.mean(0), true_centres - true_centres.mean(0)
    offset = (true_turns * turns.inv()).mean().as_matrix()
    level_turn = Rotation.from_euler("z", np.arctan2(offset[1, 0] - offset[0, 1], offset[0, 0] + offset[1, 1]))
    return PoseErrors(
        scale_pct=100 * abs(float(np.linalg.norm(centres) / np.linalg.norm(true_centres)) - 1),
        vertical_deg=float(np.degrees(np.arccos(min(offset[2, 2], 1)))),
        position_cm=rms_cm(level_turn.apply(centres) - true_centres),
        drift_cm=drift_cm,
        level_turn=level_turn,
    )
