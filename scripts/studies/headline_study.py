"""The README's figures, on a built-in scene. It needs nothing from outside the repository.

Usage: python3 -m scripts.studies.headline_study OUT [--scene terraces] [--seed N]

It renders the scene and runs the default pipeline twice: with the true calibration, and with a focal length that is
stated 1% too long. Each hop is laid on the simulator's truth by heading and position alone, so errors of scale and of
the vertical stay in every figure.
"""

import argparse
import json
import tomllib
from pathlib import Path

import numpy as np
import rasterio
from plyfile import PlyData
from scipy import ndimage

from scripts.common.results import Array, as_flags, pose_errors, poses, read_rows, run_json
from scripts.common.timing import measure

WRONG_FOCAL_FACTOR = 1.01
THREADS = 2


def cloud_on_truth(out: Path, truth: Path, hop: str) -> Array:
    """The hop's cloud, after the turn about z and the shift that lay its cameras on the true ones."""
    rows, true_rows = read_rows(out / "trajectory.csv", hop), read_rows(truth / "poses.csv", hop)
    middle_m, true_middle_m = (poses(table, list(rows))[0].mean(0) for table in (rows, true_rows))
    vertex = PlyData.read(out / "hops" / hop / "cloud.ply")["vertex"]
    points_m = np.column_stack([vertex[axis] for axis in "xyz"]).astype(float)
    return np.asarray(pose_errors(out, truth, hop).level_turn.apply(points_m - middle_m) + true_middle_m)


def surface_errors_m(points_m: Array, dem: Path) -> Array:
    """Distances along the true ground's normal. One point a voxel is kept, so that near ground counts no more."""
    with rasterio.open(dem) as file:
        heights_m, cell_m, pixel_from_map = file.read(1).astype(float), file.res[0], ~file.transform
    _, first_in_voxel = np.unique(np.floor(points_m / cell_m).astype(int), axis=0, return_index=True)
    x_m, y_m, z_m = points_m[first_in_voxel].T
    columns, rows = pixel_from_map * (x_m, y_m)

    def under_points(raster: Array) -> Array:
        return np.asarray(ndimage.map_coordinates(raster, [rows - 0.5, columns - 0.5], order=1, cval=np.nan))

    slopes = np.hypot(*np.gradient(heights_m, cell_m))
    errors_m = abs(z_m - under_points(heights_m)) / np.hypot(1, under_points(slopes))
    return np.asarray(errors_m[np.isfinite(errors_m)])


def hop_errors(out: Path, truth: Path, hop: str, reach_m: float) -> list[float]:
    """The errors of the scale in percent, of the vertical in degrees, and of the surface in mm (median and 95%)."""
    touchdown_m = json.loads((truth / "truth.json").read_text())["hops"][hop]["touchdown_m"]
    points_m = cloud_on_truth(out, truth, hop)
    in_reach_m = points_m[np.hypot(*(points_m - touchdown_m)[:, :2].T) < reach_m]
    surface_mm = 1000 * np.percentile(surface_errors_m(in_reach_m, truth / "dem.tif"), [50, 95])
    errors = pose_errors(out, truth, hop)
    return [errors.scale_pct, errors.vertical_deg, *surface_mm]


def print_row(label: str, errors: list[float]) -> None:
    scale_pct, vertical_deg, median_mm, tail_mm = errors
    print(f"  {label:28}{scale_pct:9.3f}{vertical_deg:15.3f}{median_mm:13.1f}{tail_mm:9.1f}", flush=True)


def study_run(hopmap: Path, scene: Path, out: Path, settings: list[str], reach_m: float) -> None:
    flags = ["--json", "-j", str(THREADS), *as_flags(settings)]
    run = measure([hopmap, "run", scene / "mission", "-o", out, *flags], out)
    hops = json.loads(run.output)["hops"]
    print(f"  {'hop, frames, lens':28}{'scale, %':>9}{'vertical, deg':>15}{'surface, mm':>13}{'95%, mm':>9}")
    errors = [hop_errors(out, scene / "truth", hop["name"], reach_m) for hop in hops]
    for hop, row in zip(hops, errors, strict=True):
        print_row(f"{hop['name']}, {hop['frames_used']}, {hop['lens']['verdict']}", row)
    print_row("worst", np.max(errors, axis=0).tolist())
    cpu_s, wall_s = run.cpu_seconds / len(hops), run.seconds / len(hops)
    print(f"  a hop takes {cpu_s:.1f} s of processor time, and {wall_s:.1f} s of wall time on {THREADS} threads")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--scene", default="terraces", help="a built-in name or a scene file")
    parser.add_argument("--seed", type=int, help="in place of the scene's own")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    scene, seed = arguments.out / "scene", [] if arguments.seed is None else [f"seed={arguments.seed}"]
    run_json(arguments.hopmap, "simulate", arguments.scene, "-o", scene, *as_flags(seed))
    mission = tomllib.loads((scene / "mission/mission.toml").read_text())
    wrong_lens = [f"camera.{key}={WRONG_FOCAL_FACTOR * mission['camera'][key]}" for key in ("fx", "fy")]
    for name, settings in [("true-lens", []), ("wrong-lens", wrong_lens)]:
        print(name, *settings, flush=True)
        study_run(arguments.hopmap, scene, arguments.out / name, settings, mission["hopper"]["max_hop_m"])


if __name__ == "__main__":
    main()
