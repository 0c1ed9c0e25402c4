"""Reads a run's products with GDAL, laspy, plyfile, pycolmap and evo, and imports pycolmap's copy of the export.

Usage: python3 -m scripts.acceptance.check_exchange OUT [--mission datasets/sample] [--hopmap target/release/hopmap]
"""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import pycolmap
from evo.tools.file_interface import read_tum_trajectory_file
from plyfile import PlyData
from pyproj import CRS, Transformer

from scripts.common.results import Array, Checks, conclude, mission_arguments, poses, read_rows, run_json

RADIUS_M, LATITUDE_DEG, LONGITUDE_DEG, AZIMUTH_DEG = 1737400, -45, 200, 30
SITE = f"site={{body_radius_m={RADIUS_M}, latitude_deg={LATITUDE_DEG}, longitude_deg={LONGITUDE_DEG}, "
SITE += f"azimuth_deg={AZIMUTH_DEG}}}"


def gdalinfo(path: Path) -> tuple[Any, str]:
    """The description and the warnings. With -json, GDAL 3.6 asks any local system for its ellipsoid and complains."""
    plain, as_json = (
        subprocess.run(["gdalinfo", *flags, path], capture_output=True, text=True, check=True)
        for flags in [[], ["-json"]]
    )
    return json.loads(as_json.stdout), plain.stderr


def ply_points(path: Path) -> Array:
    return np.column_stack([PlyData.read(path)["vertex"][axis] for axis in "xyz"]).astype(float)


def heights_at(dem: Path, places_m: Array) -> Array:
    lines = "".join(f"{x} {y}\n" for x, y in places_m)
    printed = subprocess.check_output(["gdallocationinfo", "-valonly", "-geoloc", dem], input=lines, text=True)
    return np.array([float(line or "nan") for line in printed.splitlines()])


def rasters(results: Path) -> Checks:
    infos = [gdalinfo(path) for path in results.rglob("*.tif")]
    yield f"gdalinfo opens {len(infos)} GeoTIFFs without a warning", len(infos) > 8 and not any(w for _, w in infos)

    def marks_empty_cells(bands: list[Any]) -> bool:
        if len(bands) == 4:
            return bool(bands[3]["colorInterpretation"] == "Alpha")
        return str(bands[0].get("noDataValue")).lower() == {"Byte": "255.0", "Float32": "nan"}[bands[0]["type"]]

    yield "each has its nodata value or an alpha band", all(marks_empty_cells(info["bands"]) for info, _ in infos)


def one_map(folder: Path) -> Checks:
    points, laz = ply_points(folder / "cloud.ply"), laspy.read(folder / "cloud.laz")
    yield f"{folder.name}: laspy and plyfile read the same {len(points)} points", abs(laz.xyz - points).max() < 2e-4
    bounds = [laz.header.mins, laz.header.maxs]
    yield "  the header has their bounds", np.allclose(bounds, [points.min(0), points.max(0)], atol=2e-4)
    corners = gdalinfo(folder / "dem.tif")[0]["cornerCoordinates"]
    extent_m = [corners["lowerLeft"], corners["upperRight"]]
    yield "  the rasters have their extent", np.allclose(extent_m, np.array(bounds)[:, :2], atol=0.05)
    infos = [gdalinfo(folder / f"{name}.tif")[0] for name in ["dem", "dem_sigma", "slope", "ortho"]]
    bands = [band for info in infos for band in info["bands"]]
    is_tiled = all(band["block"] == [256, 256] and max(band["overviews"][-1]["size"]) <= 256 for band in bands)
    yield "  they have tiles and overviews", is_tiled and all(info["cornerCoordinates"] == corners for info in infos)
    gap_m = float(np.median(abs(heights_at(folder / "dem.tif", points[::500, :2]) - points[::500, 2])))
    yield f"  GDAL finds their heights in dem.tif within {1000 * gap_m:.1f} mm", gap_m < 0.003


def stereographic(results: Path) -> Checks:
    folder, along_m = results / "map/stereographic", 8.0
    bearing = np.array([np.sin(np.radians(AZIMUTH_DEG)), np.cos(np.radians(AZIMUTH_DEG))])
    of_raster = CRS(gdalinfo(folder / "dem.tif")[0]["coordinateSystem"]["wkt"])
    for kind, crs in [("GeoTIFF", of_raster), ("LAZ", laspy.read(folder / "cloud.laz").header.parse_crs())]:
        place_deg = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*along_m * bearing)
        geod = crs.get_geod()
        assert geod and crs.ellipsoid, f"the {kind} names no body"
        azimuth_deg, _, distance_m = geod.inv(LONGITUDE_DEG, LATITUDE_DEG, *place_deg)
        found = [azimuth_deg, distance_m, crs.ellipsoid.semi_minor_metre]
        yield f"PROJ places the {kind} on the body", np.allclose(found, [AZIMUTH_DEG, along_m, RADIUS_M], 0, 1e-3)
    site = ply_points(results / "map/cloud.ply")[::500]
    turned_m = site[:, :1] * bearing + site[:, 1:2] * [-bearing[1], bearing[0]]
    gap_m = float(np.nanmedian(abs(heights_at(folder / "dem.tif", turned_m) - site[:, 2])))
    yield f"the site's ground lies along its azimuth there, within {1000 * gap_m:.1f} mm", gap_m < 0.01


def exports(hopmap: Path, results: Path, out: Path, hops: list[str]) -> Checks:
    for kind in ["colmap", "tum"]:
        run_json(hopmap, "export", results, "--to", kind, "-o", out / kind, "--force")
    whole, frames = pycolmap.Reconstruction(out / "colmap"), 0
    whole.update_point_3d_errors()
    error_px = whole.compute_mean_reprojection_error()
    yield f"pycolmap recomputes a reprojection error of {error_px:.3f} px", error_px < 0.5
    for hop in hops:
        rows = read_rows(results / "trajectory.csv", hop)
        (centres_m, turns), frames = poses(rows, list(rows)), frames + len(rows)
        images = [whole.find_image_with_name(f"{hop}/{row['file']}") for row in rows.values()]
        yield f"{hop}: its cameras are ours", np.allclose([it.projection_center() for it in images], centres_m, 0, 1e-5)
        path = read_tum_trajectory_file(out / "tum" / f"{hop}.tum")
        is_same = np.allclose(path.positions_xyz, centres_m, 0, 1e-5)
        is_same &= np.allclose(np.array(path.poses_se3)[:, :3, :3], turns.as_matrix(), 0, 1e-6)
        yield f"{hop}: evo reads the same poses", is_same and path.check()[0]
    yield "the model has no other images", whole.num_reg_images() == frames


def reimport(hopmap: Path, mission: Path, out: Path, first: Any) -> Checks:
    hop, binary = first["name"], out / "binary"
    (binary / hop).mkdir(parents=True, exist_ok=True)
    pycolmap.Reconstruction(out / "colmap" / hop).write_binary(binary / hop)
    shutil.rmtree(out / "imported", ignore_errors=True)
    flags = ["--set", f"sfm.import={binary}", "--hop", hop, "--until", "scale"]
    speed_mps = run_json(hopmap, "run", mission, "-o", out / "imported", *flags)["hops"][0]["scale"]["launch_speed_mps"]
    yield "pycolmap's binary copy gives the same launch", abs(speed_mps / first["scale"]["launch_speed_mps"] - 1) < 1e-3


def main() -> None:
    arguments = mission_arguments(__doc__)
    hopmap, mission, out, results = arguments.hopmap, arguments.mission, arguments.out, arguments.out / "results"
    hops = run_json(hopmap, "run", mission, "-o", results, "--set", SITE)["hops"]
    counts = [len(ply_points(results / "hops" / hop["name"] / "cloud.ply")) - hop["points"] for hop in hops]
    conclude(
        [
            ("plyfile counts each hop's points as the summary does", not any(counts)),
            *rasters(results),
            *one_map(results / "map"),
            *one_map(results / "map/stereographic"),
            *stereographic(results),
            *exports(hopmap, results, out, [hop["name"] for hop in hops]),
            *reimport(hopmap, mission, out, hops[0]),
        ]
    )


if __name__ == "__main__":
    main()
