"""Rendered throws on fresh ground, as video with nothing known but gravity, and with the faults that phones add.

Usage: python3 -m scripts.studies.video_study OUT [--first-seed 301] [--seeds 3] [--only plain tumbling]

It fails if a throw is wrong without the doubt that its case allows, or is refused where it should not be.
"""

import argparse
import json
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from scripts.common.results import as_flags, conclude, pose_errors, run_json
from scripts.common.video import ffmpeg

MAX_SCALE_ERROR_PCT = 1.0
MAX_SIGMAS = 3.5
FIGURES = ["scale, %", "its sigma", "vertical, deg", "its sigma", "speed, %", "rest, cm", "error, px"]
ONE_THROW = "hops=[{heading_deg=0.0, distance_m=4.4}]"
SLOW_MOTION = ["sensor.fps=240.0", "camera.readout_s=0.004", "video.playback_fps=30.0", "video.rest_s=0.2"]
# A stabiliser moves a crop against the camera's shake. This one turns it, and shifts it by the given pixels.
STABILISER = "format=gray,rotate='{0}*sin(5*t)/1400':bilinear=1,crop=864:486:'48+{0}*sin(4*t)':'27+{0}*cos(6*t)*2/3'"


@dataclass
class Case:
    scene: list[str] = field(default_factory=list)
    settings: list[str] = field(default_factory=list)
    # How ffmpeg rewrites the video, if at all.
    rewriting: list[str] = field(default_factory=list)
    # A doubt that must withhold the command unless the scale is right.
    doubt: str | None = None
    # Cases that share a name here share their rendering.
    rendering: str = "plain"


CASES = {
    "plain": Case(),
    "compressed": Case(rewriting=["-crf", "28"]),
    "stabilised": Case(rewriting=["-vf", STABILISER.format(14), "-crf", "18"], doubt="stabilised"),
    "stabilised a little": Case(rewriting=["-vf", STABILISER.format(2), "-crf", "18"], doubt="stabilised"),
    "tumbling": Case(["motion.spin_degps=200.0", "motion.spin_axis=[0.1, 0.2, 1.0]"], rendering="tumbling"),
    "dropped": Case(["sensor.fps=60.0", "video.dropped_pct=35.0"], rendering="dropped"),
    "slow": Case(SLOW_MOTION, doubt="unlikely_size", rendering="slow"),
    "slow, stated": Case(SLOW_MOTION, ["camera.fps=240"], rendering="slow"),
    "slow, tagged": Case(
        SLOW_MOTION,
        rewriting=["-c", "copy", "-movflags", "use_metadata_tags", "-metadata", "com.android.capture.fps=240"],
        rendering="slow",
    ),
}


def figures_of(hop: dict[str, Any], out: Path, truth: Path) -> list[float]:
    flight = json.loads((truth / "truth.json").read_text())["hops"]["hop_01"]
    errors, sigma, placed = pose_errors(out, truth, "hop_01"), hop["scale"]["sigma"], hop["alignment"]
    speed_pct = 100 * abs(hop["scale"]["launch_speed_mps"] / np.linalg.norm(flight["velocity_mps"]) - 1)
    rest_cm = 100 * np.linalg.norm(np.subtract(placed.get("rest_m", np.nan), flight["rest_m"]))
    found = [errors.scale_pct, sigma["scale_pct"], errors.vertical_deg, sigma["vertical_deg"], speed_pct, rest_cm]
    return [float(figure) for figure in [*found, hop["reprojection_error_px"]]]


def study_case(arguments: argparse.Namespace, name: str, seed: int) -> tuple[str, bool]:
    case, label = CASES[name], f"{name} {seed}"
    scene, folder = arguments.out / f"{case.rendering}_{seed}", arguments.out / "runs" / label
    if not (scene / "truth/truth.json").exists():
        run_json(
            arguments.hopmap, "simulate", "throw", "-o", scene, *as_flags([f"seed={seed}", ONE_THROW, *case.scene])
        )
    folder.mkdir(parents=True, exist_ok=True)
    video, out = folder / "flight.mp4", folder / "out"
    ffmpeg("-i", scene / "mission/hop_01/flight.mp4", *(case.rewriting or ["-c", "copy"]), video)
    flags = ["--until", "align", "--force", *as_flags(["gravity_mps2=9.81", *case.settings])]
    subprocess.run([arguments.hopmap, "run", video, "-o", out, *flags], capture_output=True)

    hop, *others = json.loads((out / "summary.json").read_text())["hops"]
    if hop["failure"]:
        print(f"{label:24}", hop["failure"]["cause"], flush=True)
        return label, case.doubt == "stabilised" and "stabilisation" in hop["failure"]["cause"]
    figures = figures_of(hop, out, scene / "truth")
    withholding = [doubt["code"] for doubt in hop["doubts"] if doubt["withholds_command"]]
    print(f"{label:24}" + "".join(f"{figure:14.3f}" for figure in figures), *withholding, flush=True)
    scale_pct, scale_sigma_pct, vertical_deg, vertical_sigma_deg = figures[:4]
    is_right = scale_pct < min(MAX_SCALE_ERROR_PCT, MAX_SIGMAS * scale_sigma_pct)
    is_right &= vertical_deg < MAX_SIGMAS * vertical_sigma_deg
    return label, not others and (case.doubt in withholding or is_right and not withholding)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first-seed", type=int, default=301)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    print(" " * 24 + "".join(f"{name:>14}" for name in FIGURES))
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    conclude([study_case(arguments, name, seed) for name in arguments.only for seed in seeds])


if __name__ == "__main__":
    main()
