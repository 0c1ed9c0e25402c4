"""The acceptance checks on reference data that the reference scorer does not cover.

Usage: python3 -m scripts.acceptance.check_unscored REFERENCE OUT [--only NAME...]
"""

import json
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from scripts.common.results import pose_errors, poses, read_rows, reference_arguments, run_json

# A figure's name, its value, and the most that it may be.
Figures = Iterator[tuple[str, float, float]]

# Camera-to-Mars attitudes (x, y, z, w) from the frames' PDS labels.
SURVEYED = {"LVS_15_51_38": [0.7842, 0.1876, -0.2386, 0.5412], "LVS_15_52_18": [0.706, 0.269, -0.370, 0.541]}
DUNES_EXIF_FOCAL_PX = 2152


@dataclass
class Setup:
    hopmap: Path
    reference: Path
    out: Path

    def run(self, mission: Path, name: str, *arguments: str) -> Any:
        """The hops of a run that is only as dense as `trajectory.csv` needs."""
        coarse = ["--set", "dense.references=4", "--set", "dense.max_side_px=200", "--until", "align"]
        return run_json(self.hopmap, "run", mission, "-o", self.out / name, *coarse, *arguments)["hops"]


def descent(setup: Setup) -> Figures:
    hop = setup.run(setup.reference / "missions/descent", "descent", "--pipeline", "photos")[0]
    yield "frames without a pose", len(hop["frames_skipped"]), 6
    _, found = poses(read_rows(setup.out / "descent/trajectory.csv"), list(SURVEYED))
    truth = Rotation.from_quat(list(SURVEYED.values()))
    error = (found[0].inv() * found[1]).inv() * truth[0].inv() * truth[1]
    yield "error of the surveyed rotation, deg", float(np.degrees(error.magnitude())), 0.5


def dunes(setup: Setup) -> Figures:
    hop = setup.run(setup.reference / "missions/dunes", "dunes", "--pipeline", "photos")[0]
    yield "frames without a pose", len(hop["frames_skipped"]), 0
    yield "reprojection error, px", hop["reprojection_error_px"], 1
    yield "focal length off EXIF, %", 100 * abs(hop["estimated_camera"]["fx"] / DUNES_EXIF_FOCAL_PX - 1), 10
    model = json.loads((setup.out / "dunes/hops" / hop["name"] / "scale/model.json").read_text())["content"]
    points = np.array([landmark["position"] for landmark in model["landmarks"]])
    points -= points.mean(0)
    x, y, z = np.linalg.svd(points, full_matrices=False)[2] @ points.T
    radius = np.quantile(np.hypot(x, y), 0.95)
    curvature = np.linalg.lstsq(np.column_stack([x * x + y * y, x, y, np.ones_like(x)]), z)[0][0]
    yield "depth of the best-fitting bowl, % of its width", 100 * abs(curvature) * radius / 2, 2


def uncalibrated(setup: Setup) -> Figures:
    mission = setup.out / "mare-without-camera"
    shutil.copytree(setup.reference / "missions/mare", mission, copy_function=shutil.copyfile, dirs_exist_ok=True)
    settings = mission / "mission.toml"
    settings.write_text(re.sub(r"(?ms)^\[camera\].*?(?=^\[)", "", settings.read_text()))
    for hop in setup.run(mission, "uncalibrated"):
        errors = pose_errors(setup.out / "uncalibrated", setup.reference / "truth/mare", hop["name"])
        yield f"{hop['name']} (fx {hop['estimated_camera']['fx']:.2f}) scale error, %", errors.scale_pct, 1


def altimeter(setup: Setup) -> Figures:
    hop = setup.run(setup.reference / "missions/mars", "altimeter", "--set", "scale.source=altimeter")[0]
    error_pct = pose_errors(setup.out / "altimeter", setup.reference / "truth/mars", hop["name"]).scale_pct
    yield "scale error, %", error_pct, 10
    yield "scale error, reported sigmas", error_pct / hop["scale"]["sigma"]["scale_pct"], 3


def align(setup: Setup) -> Figures:
    pair = setup.reference / "samples/clouds/pair_small_gicp"
    found = run_json(setup.hopmap, "align", pair / "source.ply", pair / "target.ply")["target_from_source"]
    error = np.linalg.solve(np.loadtxt(pair / "T_target_source.txt"), found)
    yield "shift error, cm", 100 * float(np.linalg.norm(error[:3, 3])), 5
    yield "turn error, deg", float(np.degrees(Rotation.from_matrix(error[:3, :3]).magnitude())), 0.5


def main() -> None:
    checks = {check.__name__: check for check in [descent, dunes, uncalibrated, altimeter, align]}
    arguments = reference_arguments(__doc__, list(checks))
    setup, is_met = Setup(arguments.hopmap, arguments.reference, arguments.out), True
    for name in arguments.only:
        for figure, value, limit in checks[name](setup):
            print(f"{name}: {figure}: {value:.3g} (at most {limit}){'' if value <= limit else ' MISSED'}", flush=True)
            is_met &= value <= limit
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
