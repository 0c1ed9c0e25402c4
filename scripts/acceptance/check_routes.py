"""Routes on the benchmark grids, and on the reference missions' maps against their true rocks.

Usage: python3 -m scripts.acceptance.check_routes REFERENCE mare=OUT mars=OUT [--hopmap target/release/hopmap]
"""

import argparse
from pathlib import Path

import numpy as np
import rasterio
from scipy.spatial import cKDTree

from scripts.common.results import Array, Checks, conclude, run_json
from scripts.common.rocks import above_base

ENDS = {"mare": ("2,0", "24,0"), "mars": ("0,0", "15,0")}
TRACK_M, STEP_M, SLOPE_DEG = 0.4, 0.15, 25


def grids(hopmap: Path, reference: Path) -> Checks:
    for name, stride in [("arena", 1), ("maze512-32-9", 40)]:
        path = reference / f"samples/grids/{name}.map"
        solved = run_json(hopmap, "route", path, "--scenarios", f"{path}.scen", "--every", str(stride))["scenarios"]
        gap = max(abs(scenario["length"] - scenario["optimal_length"]) for scenario in solved)
        yield f"{name}: {len(solved)} scenarios, within {gap:.1e} of their optimal lengths", gap < 1e-4


def densely(path_m: Array) -> Array:
    ways_m = np.append(0, np.hypot(*np.diff(path_m, axis=0).T).cumsum())
    return np.column_stack([np.interp(np.arange(0, ways_m[-1], 0.01), ways_m, axis) for axis in path_m.T])


def on_map(hopmap: Path, reference: Path, name: str, out: Path) -> Checks:
    rover = f"rover={{track_m={TRACK_M}, max_step_m={STEP_M}, max_slope_deg={SLOPE_DEG}}}"
    flags = ["--start", ENDS[name][0], "--goal", ENDS[name][1], "--set", rover]
    route = run_json(hopmap, "route", out, *flags, "-o", out.with_name(f"{name}-route"))
    yield f"{name}: a route is found", route["length"] is not None
    if route["length"] is None:
        return
    heights_m, transform = above_base(reference / "truth" / name / "dem.tif")
    rows, columns = np.nonzero(heights_m > STEP_M)
    rocks_m = np.column_stack([*(transform * (columns + 0.5, rows + 0.5))])
    with rasterio.open(out / "map/dem.tif") as dem:
        is_seen = np.isfinite([cell[0] for cell in dem.sample(rocks_m)])
    places_m = densely(np.array(route["path"]))
    clear_m, any_m = (np.min(cKDTree(rocks).query(places_m)[0]) for rocks in (rocks_m[is_seen], rocks_m))
    straight_m = np.min(cKDTree(rocks_m).query(densely(places_m[[0, -1]]))[0])
    print(f"{name}: {route['length']:.2f} m, {route['unseen_length']:.2f} of them unseen")
    print(f"  the nearest true rock, seen or not, is {any_m:.2f} m from it and {straight_m:.2f} m from a straight line")
    yield f"{name}: it keeps {clear_m:.2f} m from true rocks on seen ground", bool(clear_m > TRACK_M / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("runs", nargs="+", metavar="MISSION=OUT")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    checks = list(grids(arguments.hopmap, arguments.reference))
    for name, out in (run.split("=", 1) for run in arguments.runs):
        checks += on_map(arguments.hopmap, arguments.reference, name, Path(out))
    conclude(checks)


if __name__ == "__main__":
    main()
