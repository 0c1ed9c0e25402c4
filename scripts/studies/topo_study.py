"""Terrain recognition against simulated and measured truth, the guided flight, and fixation on real frames.

Usage: python3 -m scripts.studies.topo_study REFERENCE OUT [--hopmap target/release/hopmap] [--seed 1]
"""

import argparse
import statistics
import time
from itertools import groupby
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from scripts.common.results import Checks, conclude, run_json

KINDS = {"crater": "crater", "mound": "mountain", "ridge": "ridge", "plain": "plane"}
SUN_HEADINGS_DEG = (20, 110, 200, 290)


def kinds(hopmap: Path, seed: int) -> Checks:
    """A step of one interval designates a site, and the simulator says what lies there."""
    steps = (f'{{time_s={10 * n}, altitude_m=400, find="{find}"}}' for n, find in enumerate(KINDS.values(), 1))
    scene = ["--set", f"plan=[{', '.join(steps)}]", "--set", "ground.side_m=600", "--set", f"seed={seed}"]
    flights = []
    for heading in SUN_HEADINGS_DEG:
        sun = ["--set", f"sun.heading_deg={heading}"]
        flights += run_json(hopmap, "guide", "survey", "--seeds", "10", *scene, *sun)["flights"]
    for index, kind in enumerate(KINDS):
        found = [flight["legs"][index]["true_kind"] for flight in flights]
        wrong = sorted(other for other in found if other != kind)
        yield f"{kind}: {found.count(kind)} of {len(found)}; else {wrong}", found.count(kind) >= 0.8 * len(found)


def plains(hopmap: Path, reference: Path, out: Path) -> Checks:
    with rasterio.open(reference / "samples/dem/moon_lola_shoemaker_5m.tif") as model:
        south, east = np.gradient(model.read(1).astype(float), model.res[0])
    slopes_deg = np.degrees(np.arctan(np.hypot(south, east)))
    medians_deg, elevation = [], np.radians(35)
    for azimuth_deg in range(0, 360, 45):
        toward_sun = np.sin(np.radians(azimuth_deg)) * east - np.cos(np.radians(azimuth_deg)) * south
        lit = (np.sin(elevation) - np.cos(elevation) * toward_sun) / np.sqrt(1 + east**2 + south**2)
        Image.fromarray(np.round(255 * lit.clip(0, 1)).astype(np.uint8)).save(out / "shaded.png")
        sites = run_json(hopmap, "topo", out / "shaded.png", "--sun", f"{azimuth_deg},35", "--find", "plane")["sites"]
        medians_deg.append(np.median([slopes_deg[site["y_px"], site["x_px"]] for site in sites]))
    usual_deg = np.median(slopes_deg)
    figures = f"median slopes of {np.round(medians_deg, 1)} degrees, against the model's {usual_deg:.2f}"
    yield f"plains of the Moon: {figures}", sum(median < usual_deg for median in medians_deg) >= 7


def survey(hopmap: Path, seed: int) -> Checks:
    flights = run_json(hopmap, "guide", "survey", "--seeds", "10", "--set", f"seed={seed}")["flights"]
    failures = [flight["failure"] for flight in flights if flight["failure"]]
    yield f"survey: {len(flights) - len(failures)} of {len(flights)} flown to the end {failures}", not failures
    misses_pct = [leg["miss_pct"] for flight in flights for leg in flight["legs"] if leg["miss_pct"] is not None]
    yield f"misses: median {statistics.median(misses_pct):.2f}%, worst {max(misses_pct):.2f}%", max(misses_pct) <= 1
    counts = [sum(leg["inheritances"] for leg in flight["legs"]) for flight in flights]
    yield f"{min(counts)} to {max(counts)} inherited points in a flight", min(counts) >= 1


def descent(hopmap: Path, reference: Path) -> Checks:
    frames = run_json(hopmap, "fixate", reference / "missions/descent/hop_01")["frames"]
    runs = [len(list(run)) for is_lost, run in groupby(frames, lambda it: it["state"] == "lost") if not is_lost]
    yield f"descent: of {len(frames)} frames, held through runs of {runs}", max(runs) >= 10
    one = max(len(list(run)) for state, run in groupby(frames, lambda it: it["state"]) if state == "tracked") + 1
    yield f"the longest-lived point lasts {one} frames", one >= 10


def print_speed(hopmap: Path, out: Path) -> None:
    Image.open(out / "shaded.png").resize((1024, 1024)).save(out / "large.png")
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        run_json(hopmap, "topo", out / "large.png", "--sun", "315,35", "--find", "plane and plane@3 and plane@5")
        seconds.append(time.perf_counter() - start)
    print(f"1024 x 1024 at three scales: {statistics.median(seconds):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    parser.add_argument("--seed", type=int, default=1, help="the first of ten")
    arguments = parser.parse_args()
    hopmap, reference, out, seed = arguments.hopmap, arguments.reference, arguments.out, arguments.seed
    out.mkdir(parents=True, exist_ok=True)
    checks = [*kinds(hopmap, seed), *plains(hopmap, reference, out), *survey(hopmap, seed), *descent(hopmap, reference)]
    print_speed(hopmap, out)
    conclude(checks)


if __name__ == "__main__":
    main()
