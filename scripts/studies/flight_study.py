"""Poses on fresh ground, for each kind of flight: on a turning body, under thrust, with few frames, thrown, and more.

Usage: python3 -m scripts.studies.flight_study OUT [--first-seed 201] [--only asteroid rocket]

It renders five seeds of each scene. Those of `asteroid` lie at its own latitude, at each pole, on a body that turns
westward, and on one where no heading is known. It fails unless every hop meets its scene's limits, with the scale
within 3 of its stated sigmas and the vertical within 3.5.
"""

import argparse
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.common.results import as_flags, conclude, pose_errors, read_rows, run_json

FIGURES = ["lost, %", "scale, %", "vertical, deg", "drift, %", "scale, sigmas", "vertical, sigmas", "sigma, %"]
# The most frames lost, and the largest errors of scale, vertical and unaligned position.
LIMITS = {
    "asteroid": [5, 0.15, 0.1, 0.4],
    "rocket": [5, 0.15, 0.15, 0.3],
    "sparse": [5, 0.4, 0.3, np.inf],
    "bench": [5, 0.15, 0.1, 0.4],
    "leap": [5, 0.15, 0.1, 0.4],
    "low-sun": [4, 0.1, 0.05, 0.08],
    "throw": [5, 0.3, 0.2, 1.8],
    "rearward": [5, 0.05, 0.1, np.inf],
}
LIMITS_IN_SIGMAS = [3, 3.5]
MAX_MEAN_SIGMA_PCT = 0.5
ASTEROIDS = [
    [],
    ["site.latitude_deg=90.0"],
    ["site.latitude_deg=-90.0", "motion.heading_priors=false"],
    ["site.rotation_period_s=-26000.0"],
    ["site.latitude_deg=-40.0", "motion.heading_priors=false"],
]


def hop_figures(hopmap: Path, scene: str, settings: list[str], folder: Path) -> Iterator[list[float]]:
    command: list[str | Path] = [hopmap, "simulate", scene, "-q", "-o", folder, *as_flags(settings)]
    if not (folder / "mission/mission.toml").exists():
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    out, truth = folder / "out", folder / "truth"
    flights = json.loads((truth / "truth.json").read_text())["hops"]
    hopped_m = 0.0
    for hop in run_json(hopmap, "run", folder / "mission", "-o", out, "--until", "align", "--force")["hops"]:
        name, sigma = hop["name"], hop["scale"]["sigma"]
        hopped_m += float(np.hypot(*np.subtract(flights[name]["touchdown_m"], flights[name]["launch_m"])[:2]))
        errors = pose_errors(out, truth, name)
        lost_pct = 100 * (1 - hop["frames_used"] / len(read_rows(truth / "poses.csv", name)))
        in_sigmas = [errors.scale_pct / sigma["scale_pct"], errors.vertical_deg / sigma["vertical_deg"]]
        figures = [lost_pct, errors.scale_pct, errors.vertical_deg, errors.drift_cm / hopped_m, *in_sigmas]
        print_row(f"{folder.name} {name}", [*figures, sigma["scale_pct"]], [doubt["code"] for doubt in hop["doubts"]])
        yield [*figures, sigma["scale_pct"]]


def print_row(label: str, figures: list[float], notes: list[str]) -> None:
    print(f"{label:22}" + "".join(f"{figure:17.3f}" for figure in figures), *notes, flush=True)


def study_scene(arguments: argparse.Namespace, scene: str) -> tuple[str, bool]:
    rows: list[list[float]] = []
    for seed, changes in enumerate(ASTEROIDS, arguments.first_seed):
        settings = [f"seed={seed}", *(changes if scene == "asteroid" else [])]
        rows += hop_figures(arguments.hopmap, scene, settings, arguments.out / f"{scene}_{seed}")
    table = np.array(rows)
    worst, mean_sigma_pct = table[:, :-1].max(0), table[:, -1].mean()
    print_row(f"{scene}, worst", [*worst, mean_sigma_pct], ["(the sigma is the mean)"])
    return scene, bool((worst <= LIMITS[scene] + LIMITS_IN_SIGMAS).all() and mean_sigma_pct <= MAX_MEAN_SIGMA_PCT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first-seed", type=int, default=201)
    parser.add_argument("--only", nargs="+", choices=list(LIMITS), default=list(LIMITS))
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    print(" " * 22 + "".join(f"{name:>17}" for name in FIGURES))
    conclude([study_scene(arguments, scene) for scene in arguments.only])


if __name__ == "__main__":
    main()
