"""Are the sigmas honest on fresh ground, with a lens and a readout that are stated a little wrong?

Usage: python3 -m scripts.studies.sigma_study OUT [--seeds 101 110] [--true-lens]

Each seed simulates three hops under its own sun, ground and frame rate. The stated focal length, principal point, k1
and readout are drawn around the true ones. It fails unless 28 hops in 30 have both scale and vertical within three
sigma, and the sigmas are under twice the real scatter.
"""

import argparse
import json
import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from scripts.common.results import as_flags, compare_poses, conclude, poses, read_rows, run_json

FIGURES = ["scale_pct", "vertical_deg", "touchdown_m"]


def scene_settings(seed: int) -> list[str]:
    draw = np.random.default_rng(seed)
    return [
        f"seed={seed}",
        "ground.photometry=lambert",
        f"sun.heading_deg={draw.uniform(-180, 180):.0f}",
        f"sun.elevation_deg={draw.uniform(15, 65):.0f}",
        f"ground.contrast={draw.uniform(0.4, 1.1):.2f}",
        f"sensor.fps={draw.choice([4, 6, 8])}",
        f"sensor.jpeg_quality={draw.integers(70, 96)}",
    ]


def misstated(camera: dict[str, Any], seed: int) -> list[str]:
    draw = np.random.default_rng([seed, 1])
    focal = 1 + draw.normal(0, 0.01)
    k1, *others = camera["distortion"]
    stated = {
        "fx": camera["fx"] * focal,
        "fy": camera["fy"] * focal,
        "cx": camera["cx"] + draw.normal(0, 4),
        "cy": camera["cy"] + draw.normal(0, 4),
        "distortion": [k1 + draw.normal(0, 0.005), *others],
        "readout_s": camera["readout_s"] * (1 + draw.normal(0, 0.15)),
    }
    return [f"camera.{key}={value}" for key, value in stated.items()]


def hop_errors(folder: Path, truth: Path) -> list[float]:
    motion = json.loads((folder / "scale/motion.json").read_text())["content"]
    files = json.loads((folder / "tracks/frames.json").read_text())["content"]["usable"]
    found = {
        Path(file).stem: pose["world_from_camera"] for file, pose in zip(files, motion["poses"], strict=True) if pose
    }
    centres = np.array([pose["translation"] for pose in found.values()])
    turns = Rotation.from_quat([pose["rotation"] for pose in found.values()])
    errors = compare_poses((centres, turns), poses(read_rows(truth / "poses.csv", folder.name), list(found)))
    flight = json.loads((truth / "truth.json").read_text())["hops"][folder.name]
    miss_mps = errors.level_turn.apply(motion["flight"]["parabola"]["velocity_mps"]) - flight["velocity_mps"]
    return [errors.scale_pct, errors.vertical_deg, float(np.linalg.norm(miss_mps)) * flight["flight_time_s"]]


def study_mission(arguments: argparse.Namespace, seed: int) -> Iterator[tuple[list[float], list[float]]]:
    """For each hop, its errors and its sigmas."""
    folder = arguments.out / f"seed_{seed}"
    if not (folder / "truth/truth.json").exists():
        command = [arguments.hopmap, "simulate", "terraces", "-q", "-o", folder, *as_flags(scene_settings(seed))]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    camera = tomllib.loads((folder / "mission/mission.toml").read_text())["camera"]
    flags, out = ([], folder / "true") if arguments.true_lens else (as_flags(misstated(camera, seed)), folder / "out")
    for hop in run_json(arguments.hopmap, "run", folder / "mission", "-o", out, "--until", "scale", *flags)["hops"]:
        errors = hop_errors(out / "hops" / hop["name"], folder / "truth")
        sigmas = [hop["scale"]["sigma"][figure] for figure in FIGURES]
        pairs = "  ".join(f"{error:.3f} of {sigma:.3f}" for error, sigma in zip(errors, sigmas, strict=True))
        print(f"{seed} {hop['name']} {hop['lens']['verdict']:9} {pairs}", flush=True)
        yield errors, sigmas


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=[101, 110], metavar=("FIRST", "LAST"))
    parser.add_argument("--true-lens", action="store_true", help="state the true lens")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    hops = [hop for seed in range(arguments.seeds[0], arguments.seeds[1] + 1) for hop in study_mission(arguments, seed)]
    errors, sigmas = (np.array(column).T for column in zip(*hops, strict=True))
    is_within, ratios = errors < 3 * sigmas, np.linalg.norm(sigmas, axis=1) / np.linalg.norm(errors, axis=1)
    print(f"{len(hops):3} hops      {'mean':>9}{'worst':>9}{'in 3 sigma':>12}{'RMS sigma / RMS error':>24}")
    for figure, error, within, ratio in zip(FIGURES, errors, is_within, ratios, strict=True):
        print(f"{figure:14}{error.mean():9.4f}{error.max():9.4f}{within.sum():12}{ratio:24.2f}")
    both = int(is_within[:2].all(0).sum())
    checks = [(f"{both} of {len(hops)} have scale and vertical within three sigma", 30 * both >= 28 * len(hops))]
    # A true lens that is kept errs less than its sigmas allow for.
    if not arguments.true_lens:
        checks.append(("the sigmas are under twice the real scatter", bool((ratios[:2] < 2).all())))
    conclude(checks)


if __name__ == "__main__":
    main()
