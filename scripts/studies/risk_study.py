"""Journeys by `risk` from rendered frames of varied ground, and its claims against the true risks.

Usage: python3 -m scripts.studies.risk_study OUT [--first-seed 1001] [--journeys 30] [--judged 15]

Each seed draws its own rocks, sun and camera. Every hop of the first `--judged` journeys is tried on the true ground by
`hopmap compare`. It prints the claimed and true risks and a table of docs/companions/traverse.md,
and draws OUT/risk.png.
Journeys that OUT already holds are not flown again.
"""

import argparse
import gzip
import json
import shutil
from collections import Counter
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import rasterio

from scripts.common.bands import BANDS_PCT, band_checks, band_means
from scripts.common.results import as_flags, conclude, run_json

SCENES = ["plain", "steps", "boulders"]
ENDINGS = ["arrived", "crashed", "dead_end", "out_of_hops"]
MAX_ROCK_M = 0.1
REACH_M = (2.0, 7.0)
LEAST_LISTED = 0.95


def scene_settings(seed: int) -> list[str]:
    draw = np.random.default_rng(seed)
    width = int(draw.choice([480, 640, 800]))
    tone, aspect = draw.uniform(0.7, 1.4), draw.uniform(0.75, 1.25)
    return [
        f"seed={seed}",
        "goal.x_m=20.0",
        "ground.x_m=[-6.0, 34.0]",
        "ground.y_m=[-15.0, 15.0]",
        f"ground.rocks_per_m2={draw.uniform(1.5, 5):.1f}",
        f"ground.rock_profile={draw.choice([1.3, 2.0, 4.0])}",
        f"ground.rock_aspect=[{0.7 * aspect:.2f}, {1.3 * aspect:.2f}]",
        f"ground.rock_tone=[{0.8 * tone:.2f}, {1.2 * tone:.2f}]",
        f"ground.contrast={draw.uniform(0.5, 1.1):.2f}",
        f"ground.photometry={draw.choice(['lambert', 'lunar-lambert'])}",
        f"sun.heading_deg={draw.uniform(-180, 180):.0f}",
        f"sun.elevation_deg={draw.uniform(12, 65):.0f}",
        f"camera.width={width}",
        f"camera.height={width * 3 // 4}",
        f"camera.focal_px={0.54 * width:.1f}",
        f"sensor.fps={draw.choice([3.0, 4.0, 5.6])}",
        f"sensor.jpeg_quality={draw.integers(60, 96)}",
    ]


def journey_of(hopmap: Path, scene: str, seed: int, folder: Path) -> Any:
    if not (folder / "traverse.json").exists():
        run_json(hopmap, "traverse", scene, "-o", folder, "--max-hops", "8", *as_flags(scene_settings(seed)))
    return json.loads((folder / "traverse.json").read_text())["journeys"][0]


def entries_and_rocks(flown: Path, hop: str) -> tuple[Any, Any, Any]:
    """The catalogue's entries and the placed rocks, as rows of x, y and height, and the hop's launch point."""
    stored = flown / "run/hops" / hop
    launch_m = json.loads((stored / "landing/risk/site.json").read_text())["launch_from_m"][:2]
    entries = json.loads(gzip.decompress((stored / "project/rocks.json.gz").read_bytes()))["content"]
    listed = np.array([[*entry["foot_m"][:2], entry["height_m"]] for entry in entries]).reshape(-1, 3)
    return listed, np.loadtxt(flown / "truth/rocks.csv", delimiter=",", skiprows=1, ndmin=2), launch_m


def tall_in_reach(rocks: Any, launch_m: Any) -> Any:
    distances_m = np.linalg.norm(rocks[:, :2] - launch_m, axis=1)
    return rocks[(rocks[:, 2] > MAX_ROCK_M) & (distances_m > REACH_M[0]) & (distances_m < REACH_M[1])]


def true_entries(flown: Path, hop: str) -> list[bool]:
    """For each entry over the limit in reach: whether it lies on a rock of at least half the limit."""
    listed, rocks, launch_m = entries_and_rocks(flown, hop)
    rocks = rocks[rocks[:, 2] > MAX_ROCK_M / 2]
    return [
        bool((np.linalg.norm(rocks[:, :2] - entry[:2], axis=1) < rocks[:, 3] / 2 + MAX_ROCK_M).any())
        for entry in tall_in_reach(listed, launch_m)
    ]


def listed_rocks(flown: Path, hop: str) -> list[bool]:
    """For each seen rock over the limit in reach: whether an entry of at least half its height lies on it."""
    listed, rocks, launch_m = entries_and_rocks(flown, hop)
    rocks = tall_in_reach(rocks, launch_m)
    with rasterio.open(flown / f"truth/seen_{hop}.tif") as seen:
        rocks = rocks[np.array([mark[0] == 1 for mark in seen.sample(rocks[:, :2])], dtype=bool)]

    def is_listed(x_m: float, y_m: float, height_m: float, width_m: float) -> bool:
        is_near = np.hypot(listed[:, 0] - x_m, listed[:, 1] - y_m) < width_m / 2 + MAX_ROCK_M
        return bool((is_near & (listed[:, 2] > min(height_m / 2, MAX_ROCK_M))).any())

    return [is_listed(*rock) for rock in rocks]


def judged_rows(hopmap: Path, flown: Path) -> list[Any]:
    table = flown / "run/compare/compare.json"
    if not table.exists():
        run_json(hopmap, "compare", flown / "mission", "-o", flown / "run")
    return [row for row in json.loads(table.read_text())["rows"] if row["method"] == "risk"]


def draw_bands(rows: list[Any], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(5.5, 4.6), layout="constrained")
    ends_pct = np.array([0.005, 100])
    axes.fill_between(ends_pct, ends_pct / 3, ends_pct, color="0.9", label="from a third of the claim to the claim")
    own = [band for row in rows for band in row.get("bands", []) if band["is_all_seen"] and band["aim_points"] >= 20]
    claimed, true = (np.maximum([band[key] for band in own], ends_pct[0]) for key in ("claimed_pct", "true_pct"))
    axes.plot(claimed, true, ".", color="#56b4e9", markersize=4, label="one band of one hop")
    means = np.array([band_means(rows, under_pct, [True]) for under_pct in [*BANDS_PCT, 100.0]])
    axes.plot(means[:, 1], means[:, 2], "o-", color="#d55e00", label=f"mean of {len(rows)} rendered hops")
    axes.set(xscale="log", yscale="log", xlabel="claimed risk, %", ylabel="true risk, %")
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)


def print_journeys(journeys: list[tuple[str, Any]]) -> None:
    for scene in SCENES:
        own = [journey for name, journey in journeys if name == scene]
        endings = Counter(journey["ending"] for journey in own)
        risks = [hop["command"]["risk"] for journey in own for hop in journey["hops"] if hop["command"]]
        cells = [len(own), *(endings[ending] for ending in ENDINGS), len(risks), f"{sum(risks):.2f}"]
        print(f"| `{scene}` | " + " | ".join(map(str, cells)) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first-seed", type=int, default=1001)
    parser.add_argument("--journeys", type=int, default=30)
    parser.add_argument("--judged", type=int, default=15)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    journeys: list[tuple[str, Any]] = []
    rows: list[Any] = []
    listed: list[bool] = []
    entries: list[bool] = []
    for index in range(arguments.journeys):
        scene, seed = SCENES[index % len(SCENES)], arguments.first_seed + index
        folder = arguments.out / f"{scene}_{seed}"
        journeys.append((scene, journey_of(arguments.hopmap, scene, seed, folder)))
        flown = folder / f"risk/seed_{seed}"
        own = judged_rows(arguments.hopmap, flown) if index < arguments.judged else []
        found = [is_listed for row in own for is_listed in listed_rocks(flown, row["hop"])]
        print(scene, seed, journeys[-1][1]["ending"], f"{sum(found)} of {len(found)} rocks" * bool(own), flush=True)
        rows, listed = rows + own, listed + found
        entries += [is_true for row in own for is_true in true_entries(flown, row["hop"])]
        if not own:
            shutil.rmtree(folder / "risk", ignore_errors=True)

    print_journeys(journeys)
    checks = band_checks(rows)
    draw_bands(rows, arguments.out / "risk.png")
    print(f"{np.mean(entries):.1%} of {len(entries)} entries over the limit lie on a rock")
    share = float(np.mean(listed))
    conclude([*checks, (f"{share:.1%} of {len(listed)} rocks of {len(rows)} hops are listed", share >= LEAST_LISTED)])


if __name__ == "__main__":
    main()
