"""Simulated missions on varied ground, for fitting the hazard model and for trying it."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scripts.common.results import as_flags, run_json

# Each scan's width, and its height from black to white, in metres.
SCANS = {"rocks_ground_02": (2.0, 0.14), "gravelly_sand": (2.48, 0.06), "red_mud_stones": (1.5, 0.03)}


def ground_settings(seed: int, scans: Path) -> list[str]:
    """Odd seeds lie on a scan, one in three has smaller frames, and one in five is lit by a lamp."""
    draw = np.random.default_rng(seed)
    exponent = draw.uniform(1.6, 3.5)
    settings: dict[str, object] = {
        "seed": seed,
        "ground.relief_m": draw.uniform(0.1, 0.4),
        "ground.craters_per_m2": draw.uniform(0.02, 0.25),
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
        "sensor.jpeg_quality": draw.integers(50, 96),
    }
    if seed % 3 == 0:
        settings |= {"camera.width": 640, "camera.height": 480, "camera.focal_px": 340.0}
    if seed % 2:
        name, factor = list(SCANS)[seed // 2 % len(SCANS)], draw.uniform(1.5, 3.5)
        settings |= {
            "ground.elevation.file": scans / f"{name}_height.jpg",
            "ground.elevation.width_m": SCANS[name][0] * factor,
            "ground.elevation.range_m": SCANS[name][1] * factor * draw.uniform(0.7, 1.5),
            "ground.albedo.file": scans / f"{name}_colour.jpg",
            "ground.rock_meshes": scans,
            "ground.contrast": draw.uniform(0.1, 0.4),
        }
    if seed % 5 == 4:
        settings |= {"lamp.beam_deg": draw.uniform(90, 140), "sensor.read_noise": 0.001}
    return [f"{key}={value}" for key, value in settings.items()]


def simulated(hopmap: Path, reference: Path, out: Path, seed: int, further: Sequence[str] = ()) -> Path:
    """The folder with this seed's `mission` and `truth`. They are rendered unless their settings are already there."""
    folder, settings = out / f"ground_{seed}", [*ground_settings(seed, reference / "samples/scans"), *further]
    record = folder / "settings.txt"
    if not record.exists() or record.read_text() != "\n".join(settings):
        run_json(hopmap, "simulate", "level", "-o", folder, *as_flags(settings))
        record.write_text("\n".join(settings))
    return folder


def scored(reference: Path, folder: Path, out: Path) -> list[dict[str, Any]]:
    """The reference scorer's figures for each hop in `out`, against the truth in the `folder` of a seed."""
    command: list[str | Path] = [sys.executable, reference / "tools/score.py", folder / "truth", out, "--json"]
    printed = subprocess.run([*command, "--mission", folder / "mission/mission.toml"], capture_output=True, check=True)
    return list(json.loads(printed.stdout).values())
