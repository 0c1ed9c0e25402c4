"""Time and memory for frames of 12 megapixels, on one hop of the `terraces` scene."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from scripts.benchmarks.bench import Bench, Figures

# The long hop is rendered this many times too small and then enlarged, since rendering it whole takes half an hour.
ENLARGEMENT = 4
NOISE_LEVELS = 2


def one_hop(width: int) -> list[str]:
    """The scene's own camera is 800 px wide."""
    factor = width / 800
    return [
        "hops=[{heading_deg = 0.0, distance_m = 5.5}]",
        f"camera.width={width}",
        f"camera.height={3 * width // 4}",
        f"camera.focal_px={440 * factor}",
        f"camera.shift_px=[{3.1 * factor}, {-2.2 * factor}]",
    ]


def large_frames(bench: Bench) -> Figures:
    small, large = (
        bench.run(bench.rendered("terraces", name, one_hop(width)) / "mission", name)
        for name, width in [("small-frames", 800), ("large-frames", 4000)]
    )
    return {
        "800 px, processor s": small.cpu_seconds,
        "4000 px, processor s": large.cpu_seconds,
        "processor time, large / small": large.cpu_seconds / small.cpu_seconds,
        "800 px, peak MB": small.peak_mb,
        "4000 px, peak MB": large.peak_mb,
    }


def many_large_frames(bench: Bench) -> Figures:
    changes = [*one_hop(4000 // ENLARGEMENT), "sensor.fps=90", "sensor.jitter_s=0.0005", "camera.readout_s=0.01"]
    mission = enlarged(bench.rendered("terraces", "long", changes) / "mission", bench.out / "long-mission")
    run = bench.run(mission, "long")
    (hop,) = json.loads(run.output)["hops"]
    return {"frames posed": hop["frames_used"], "whole run, s": run.seconds, "peak memory, MB": run.peak_mb}


def enlarged(mission: Path, copy: Path) -> Path:
    """A copy of the mission with larger frames, in colour and with noise of their own. It is made only once."""
    if (copy / "mission.toml").exists():
        return copy
    shutil.copytree(mission, copy, ignore=shutil.ignore_patterns("mission.toml"), dirs_exist_ok=True)
    with ThreadPoolExecutor() as pool:
        list(pool.map(enlarge_frame, enumerate(sorted(copy.glob("*/*.jpg")))))

    def scaled(line: re.Match[str]) -> str:
        key, value = line[1], float(line[2]) * ENLARGEMENT
        return (
            f"{key} = {int(value) if key in ('width', 'height') else value + (ENLARGEMENT - 1) / 2 * (key[0] == 'c')}"
        )

    settings = (mission / "mission.toml").read_text()
    (copy / "mission.toml").write_text(re.sub(r"(?m)^(width|height|[fc][xy]) = (\S+)", scaled, settings))
    return copy


def enlarge_frame(numbered: tuple[int, Path]) -> None:
    seed, path = numbered
    with Image.open(path) as small:
        size = (ENLARGEMENT * small.width, ENLARGEMENT * small.height)
        levels = np.asarray(small.convert("L").resize(size, Image.Resampling.BICUBIC))
    noise = np.random.default_rng(seed).integers(0, 2 * NOISE_LEVELS + 1, levels.shape, dtype=np.uint8)
    Image.fromarray(np.minimum(levels, 255 - 2 * NOISE_LEVELS) + noise).convert("RGB").save(path, quality=90)
