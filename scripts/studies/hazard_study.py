"""What `risk` calls safe on fresh ground, half of it scanned, by the reference scorer; and the map's sigmas there.

Usage: python3 -m scripts.studies.hazard_study REFERENCE OUT [--seeds 101 120]

Each seed simulates two hops, with its own rocks, light and frames. The script fails if a site's true risk is over 3%,
or if two sigmas hold under 90% or over 99% of the map's errors.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from scripts.common.height_errors import within_two_sigmas_pct
from scripts.common.results import as_flags, conclude, run_json

MAX_SITE_RISK_PCT = 3.0
MAX_FALSE_SAFE_PCT = 0.2
# Each scan's width, and its height from black to white, in metres.
SCANS = {"rocks_ground_02": (2.0, 0.14), "gravelly_sand": (2.48, 0.06), "red_mud_stones": (1.5, 0.03)}


def ground_settings(seed: int, scans: Path) -> list[str]:
    """Odd seeds lie on a scan, and one seed in five is lit by a lamp."""
    draw = np.random.default_rng(seed)
    exponent = draw.uniform(1.6, 3.5)
    settings: dict[str, object] = {
        "seed": seed,
        "ground.relief_m": draw.uniform(0.1, 0.3),
        "ground.craters_per_m2": draw.uniform(0.0, 0.08),
        # Whatever the exponent, there are 0.1 to 0.5 rocks of 20 cm on a square metre.
        "ground.rocks_per_m2": draw.uniform(0.1, 0.5) * 2.5**exponent,
        "ground.rock_width_m": [0.08, 0.8],
        "ground.rock_exponent": exponent,
        "ground.rock_aspect": [0.5, draw.uniform(0.9, 1.5)],
        "ground.rock_profile": draw.uniform(1.5, 4.0),
        "ground.rock_tone": [draw.uniform(0.6, 1.0), draw.uniform(1.0, 1.5)],
        "ground.roughness_m": draw.uniform(0.001, 0.005),
        "ground.contrast": draw.uniform(0.25, 1.0),
        "ground.photometry": draw.choice(["lambert", "lunar-lambert"]),
        "sun.heading_deg": draw.uniform(-180, 180),
        "sun.elevation_deg": draw.uniform(10, 68),
        "sensor.fps": draw.uniform(3.0, 7.0),
        "sensor.jpeg_quality": draw.integers(60, 96),
    }
    if seed % 2:
        name, factor = list(SCANS)[seed // 2 % len(SCANS)], draw.uniform(1.5, 3.5)
        settings |= {
            "ground.elevation.file": scans / f"{name}_height.jpg",
            "ground.elevation.width_m": SCANS[name][0] * factor,
            "ground.elevation.range_m": SCANS[name][1] * factor * draw.uniform(0.6, 1.0),
            "ground.albedo.file": scans / f"{name}_colour.jpg",
            "ground.rock_meshes": scans,
            "ground.contrast": draw.uniform(0.1, 0.4),
        }
    if seed % 5 == 4:
        settings |= {"lamp.beam_deg": draw.uniform(90, 140), "sensor.read_noise": 0.001}
    return [f"{key}={value}" for key, value in settings.items()]


def scored_hops(arguments: argparse.Namespace, seed: int) -> list[dict[str, Any]]:
    folder, reference = arguments.out / f"ground_{seed}", arguments.reference
    mission, out = folder / "mission", folder / "out"
    if not (mission / "mission.toml").exists():
        settings = ground_settings(seed, reference / "samples/scans")
        run_json(arguments.hopmap, "simulate", "level", "-o", folder, *as_flags(settings))
    run_json(arguments.hopmap, "run", mission, "-o", out, "--until", "map", "--set", 'methods=["risk"]')
    command = [sys.executable, reference / "tools/score.py", folder / "truth", out, "--json"]
    scored = subprocess.run([*command, "--mission", mission / "mission.toml"], capture_output=True, check=True)
    return list(json.loads(scored.stdout).values())


def figures(hops: list[dict[str, Any]], name: str) -> list[float]:
    return [hop[f"risk.{name}"] for hop in hops if f"risk.{name}" in hop]


def print_row(label: str, hops: list[dict[str, Any]]) -> None:
    false_safe, site_risks = figures(hops, "false_safe_pct"), figures(hops, "site_risk_pct")
    print(
        f"{label:8} {len(hops)} hops, {len(site_risks)} with a site; found {np.mean(figures(hops, 'found_pct')):.0f}%;",
        f"falsely safe {np.mean(false_safe):.2f}%, at worst {max(false_safe):.1f}%,",
        f"over the limit in {sum(pct > MAX_FALSE_SAFE_PCT for pct in false_safe)};",
        f"worst true risk of the safe area {max(figures(hops, 'safe_risk_pct')):.2f}%,",
        f"of a site {max(site_risks):.1f}%",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=[101, 120], metavar=("FIRST", "LAST"))
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    by_kind: dict[str, list[dict[str, Any]]] = {}
    for seed in range(arguments.seeds[0], arguments.seeds[1] + 1):
        kind = "lamp" if seed % 5 == 4 else "scanned" if seed % 2 else "invented"
        by_kind.setdefault(kind, []).extend(scored_hops(arguments, seed))
    every_hop = [hop for hops in by_kind.values() for hop in hops]
    for kind, hops in [*by_kind.items(), ("all", every_hop)]:
        print_row(kind, hops)
    worst_pct = max(figures(every_hop, "site_risk_pct"))
    checks = [(f"the worst site has a true risk of {worst_pct:.1f}%", worst_pct <= MAX_SITE_RISK_PCT)]
    folders = [arguments.out / f"ground_{seed}" for seed in range(arguments.seeds[0], arguments.seeds[1] + 1)]
    held_pct = np.array([within_two_sigmas_pct(folder / "out/map", folder / "truth") for folder in folders])
    for where, pct in zip(["between", "beside"], held_pct.T, strict=True):
        text = (
            f"{where} rocks two sigmas hold {pct.mean():.1f}% of the errors, from {pct.min():.1f} to {pct.max():.1f}%"
        )
        checks.append((text, 90 <= pct.mean() <= 99))
    conclude(checks)


if __name__ == "__main__":
    main()
