"""Are the sigmas honest on fresh ground, for every kind of flight, with stated values that are drawn around the truth?

Usage: python3 -m scripts.studies.sigma_study OUT [--seeds 101 104] [--only terraces throw] [--true-lens]

Each seed simulates 15 hops under its own suns and ground. It fails unless the mean squared normalised errors of scale
and vertical lie between 0.4 and 1.6. With --true-lens it fails instead if over one lens in fifty is corrected.
"""

import argparse
import json
import subprocess
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from scripts.common.results import as_flags, compare_poses, conclude, poses, read_rows, run_json

FIGURES = ["scale_pct", "vertical_deg", "touchdown_m"]
# A scene that has one hop is flown twice.
SCENES = ["terraces", "demo", "tumbling", "asteroid", "rocket", "rocket", "sparse", "throw"]
GRAVITY_SIGMA = 2e-4
HONEST_MEAN_SQUARES = (0.4, 1.6)
MAX_CORRECTED_SHARE = 1 / 50


@dataclass
class Hop:
    scene: str
    verdict: str
    errors: list[float]
    sigmas: list[float]


def scene_settings(scene: str, draw: np.random.Generator) -> list[str]:
    settings = {
        "seed": draw.integers(1 << 30),
        "ground.photometry": draw.choice(["lambert", "lunar-lambert"]),
        "ground.contrast": round(draw.uniform(0.4, 1.1), 2),
        "sun.heading_deg": round(draw.uniform(-180, 180)),
        "sun.elevation_deg": round(draw.uniform(15, 65)),
        "sensor.jpeg_quality": draw.integers(70, 96),
    }
    of_scene: dict[str, dict[str, Any]] = {
        "terraces": {"sensor.fps": draw.choice([3, 5, 8])},
        "rocket": {"imu.mounting_deg": draw.normal(0, 0.5, 3).tolist(), "imu.clock_offset_s": draw.normal(0, 0.02)},
        "throw": {"motion.drag_per_m": abs(draw.normal(0, 0.015))},
    }
    return [f"{key}={value}" for key, value in (settings | of_scene.get(scene, {})).items()]


def misstated(mission: dict[str, Any], draw: np.random.Generator) -> list[str]:
    """Gravity is drawn by a sigma that is stated, and the lens by those that hopmap assumes."""
    gravity = mission["gravity_mps2"]
    stated = {"gravity_mps2": gravity * draw.normal(1, GRAVITY_SIGMA), "gravity_sigma_mps2": gravity * GRAVITY_SIGMA}
    if "fx" in (camera := mission.get("camera", {})):
        focal, centre_px = draw.normal(1, 0.01), 0.005 * camera["width"]
        corner_radius = np.hypot(camera["width"], camera["height"]) / 2 / camera["fx"]
        k1, *others = camera.get("distortion") or [0.0] * 4
        stated |= {
            "camera.model": "fisheye" if camera["model"] == "fisheye" else "opencv",
            "camera.fx": camera["fx"] * focal,
            "camera.fy": camera["fy"] * focal,
            "camera.cx": draw.normal(camera["cx"], centre_px),
            "camera.cy": draw.normal(camera["cy"], centre_px),
            "camera.distortion": [float(draw.normal(k1, 0.01 / corner_radius**2)), *others],
            "camera.readout_s": camera.get("readout_s", 0) * draw.normal(1, 0.15),
        }
    return [f"{key}={value}" for key, value in stated.items()]


def own_from_site(mission: dict[str, Any], launch_m: list[float]) -> tuple[Rotation, float]:
    """On a small body, `scale` levels and scales each hop as if the plumb line at its launch were the site's."""
    if not (site := mission.get("site")):
        return Rotation.identity(), 1.0
    latitude, azimuth = np.radians([site["latitude_deg"], site["azimuth_deg"]])
    axis = [np.cos(latitude) * np.cos(azimuth), np.cos(latitude) * np.sin(azimuth), np.sin(latitude)]
    spin = 2 * np.pi / site["rotation_period_s"] * np.array(axis)
    outward = np.array(launch_m) / site["body_radius_m"] + [0, 0, 1]
    up = outward / np.linalg.norm(outward) ** 3 + np.cross(spin, np.cross(spin, launch_m)) / mission["gravity_mps2"]
    return Rotation.align_vectors([[0, 0, 1]], [up / np.linalg.norm(up)])[0], 1 / float(np.linalg.norm(up))


def hop_errors(folder: Path, truth: Path, mission: dict[str, Any]) -> list[float]:
    motion = json.loads((folder / "scale/motion.json").read_text())["content"]
    files = json.loads((folder / "tracks/frames.json").read_text())["content"]["usable"]
    true_rows = read_rows(truth / "poses.csv", folder.name)
    posed = zip((Path(file).stem for file in files), motion["poses"], strict=True)
    found = {name: pose["world_from_camera"] for name, pose in posed if pose and name in true_rows}
    centres = np.array([pose["translation"] for pose in found.values()])
    turns = Rotation.from_quat([pose["rotation"] for pose in found.values()])
    flight = json.loads((truth / "truth.json").read_text())["hops"][folder.name]
    (true_centres, true_turns), (level, size) = (
        poses(true_rows, list(found)),
        own_from_site(mission, flight["launch_m"]),
    )
    errors = compare_poses((centres, turns), (size * level.apply(true_centres), level * true_turns))
    true_mps = size * level.apply(flight["velocity_mps"])
    miss_mps = errors.level_turn.apply(motion["flight"]["parabola"]["velocity_mps"]) - true_mps
    # Under thrust the launch tells nothing of the touchdown, and a video's launch falls between two frames.
    is_ballistic = "powered_path" not in motion["flight"] and "contacts" not in motion["flight"]
    miss_m = float(np.linalg.norm(miss_mps)) * flight["flight_time_s"] if is_ballistic else np.nan
    return [errors.scale_pct, errors.vertical_deg, miss_m]


def study_mission(arguments: argparse.Namespace, seed: int, number: int) -> Iterator[Hop]:
    scene, draw = SCENES[number], np.random.default_rng([seed, number])
    folder, settings = arguments.out / f"{seed}_{number}_{scene}", scene_settings(scene, draw)
    if not (folder / "truth/truth.json").exists():
        command = [arguments.hopmap, "simulate", scene, "-q", "-o", folder, *as_flags(settings)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    mission = tomllib.loads((folder / "mission/mission.toml").read_text())
    flags, out = ([], folder / "true") if arguments.true_lens else (as_flags(misstated(mission, draw)), folder / "out")
    flags += ["--from", "scale"] if arguments.again and out.exists() else []
    for hop in run_json(arguments.hopmap, "run", folder / "mission", "-o", out, "--until", "scale", *flags)["hops"]:
        errors = hop_errors(out / "hops" / hop["name"], folder / "truth", mission)
        sigmas = [hop["scale"]["sigma"][figure] for figure in FIGURES]
        pairs = "  ".join(f"{error:.3f} of {sigma:.3f}" for error, sigma in zip(errors, sigmas, strict=True))
        codes = [doubt["code"] for doubt in hop["doubts"] if not doubt["code"].startswith("lens")]
        print(f"{folder.name:16} {hop['name']} {hop['lens']['verdict']:9} {pairs}", *codes, flush=True)
        yield Hop(scene, hop["lens"]["verdict"], errors, sigmas)


def mean_squares(label: str, hops: list[Hop]) -> list[float]:
    """Prints a row of the table, and returns its mean squared normalised errors."""
    errors = np.ma.masked_invalid([hop.errors for hop in hops])
    in_sigmas = errors / np.array([hop.sigmas for hop in hops])
    columns = [(in_sigmas**2).mean(0), in_sigmas.max(0), errors.mean(0)]
    print(f"{label:10}{len(hops):5}" + "".join(f"{value:10.3f}" for it in columns for value in it.filled(np.nan)))
    return list(columns[0].filled(np.nan))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=[101, 104], metavar=("FIRST", "LAST"))
    parser.add_argument("--only", nargs="+", choices=sorted(set(SCENES)), default=SCENES)
    parser.add_argument("--true-lens", action="store_true", help="state the true lens and gravity")
    parser.add_argument("--again", action="store_true", help="keep the stored poses, but find their scale again")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    seeds = range(arguments.seeds[0], arguments.seeds[1] + 1)
    numbers = [number for number, scene in enumerate(SCENES) if scene in arguments.only]
    hops = [hop for seed in seeds for number in numbers for hop in study_mission(arguments, seed, number)]

    print(f"{'':10} hops{'mean square in sigmas':>30}{'worst, in sigmas':>30}{'mean error':>30}")
    print(" " * 15 + f"{'scale':>10}{'vertical':>10}{'touchdown':>10}" * 3)
    for scene in dict.fromkeys(hop.scene for hop in hops):
        mean_squares(scene, [hop for hop in hops if hop.scene == scene])
    squares = mean_squares("all", hops)
    if arguments.true_lens:
        # A true lens that is kept errs less than its sigmas allow for, so those are not judged.
        verdicts = [hop.verdict for hop in hops if hop.verdict != "estimated"]
        corrected = verdicts.count("corrected")
        is_rare = corrected <= MAX_CORRECTED_SHARE * len(verdicts)
        conclude([(f"{corrected} of {len(verdicts)} true lenses are corrected", is_rare)])
    else:
        least, most = HONEST_MEAN_SQUARES
        pairs = zip(FIGURES[:2], squares, strict=False)
        conclude([(f"{figure}: {square:.2f}", least <= square <= most) for figure, square in pairs])


if __name__ == "__main__":
    main()
