"""Lays every vector and raster of an export over each other with GDAL, in several coordinate systems.

Usage: python3 -m scripts.acceptance.check_gis OUT [--mission datasets/sample] [--hopmap target/release/hopmap]

It needs GDAL's programs, and its validator of Cloud Optimized GeoTIFFs from the system's python3-gdal.
"""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from scripts.common.results import Array, Checks, as_flags, conclude, mission_arguments, run_json

VALIDATOR = ["/usr/bin/python3", "-m", "osgeo_utils.samples.validate_cloud_optimized_geotiff"]
LATITUDE_DEG, LONGITUDE_DEG = -62.0, 130.0
ZONE = 'keep_out=[{name="lander", x_m=9.0, y_m=-2.0, radius_m=0.8}]'
RASTERS = {"dem", "dem_sigma", "slope", "ortho", "risk", "safe_risk", "safe_normals", "safe_protrusion"}
# Each body's radius, with the systems to export to. One in a list is given as a file of GDAL's well-known text.
BODIES: dict[float, list[str | list[str]]] = {
    1737400.0: ["", "IAU_2015:30110", "IAU_2015:30125", "IAU_2015:30135"],
    3396190.0: [["IAU_2015:49911"]],
    173.0: ["", "IAU_2015:202514315"],
}


def printed(*command: str | Path, given: str = "") -> str:
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def system_of(path: Path) -> pyproj.CRS:
    return pyproj.CRS(printed("gdalsrsinfo", "-o", "wkt2", path))


def is_same_system(ours: pyproj.CRS, theirs: pyproj.CRS, place: Array) -> bool:
    if ours.is_engineering or theirs.is_engineering:
        return ours.is_engineering == theirs.is_engineering and ours.name == theirs.name
    return bool(abs(pyproj.Transformer.from_crs(ours, theirs, always_xy=True).transform(*place) - place).max() < 1e-3)


def values_at(raster: Path, places: Array) -> Array:
    lines = "".join(f"{x} {y}\n" for x, y in places[:, :2])
    values = printed("gdallocationinfo", "-valonly", "-geoloc", raster, given=lines).splitlines()
    return np.array([float(value or "nan") for value in values])


def features(path: Path) -> list[Any]:
    """As GDAL reads them."""
    return list(json.loads(printed("ogr2ogr", "-f", "GeoJSON", "/vsistdout/", path))["features"])


def rocks_stand_out(rocks: Path, dem: Path) -> bool:
    """Whether the raster shows the best-measured tall rocks at their places, and not a width beside them."""
    tall = [rock for rock in features(rocks) if 0.12 < rock["properties"]["height_m"] < 0.3]
    best = sorted(tall, key=lambda rock: rock["properties"]["height_sigma_m"])[:7]
    feet = np.array([rock["geometry"]["coordinates"] for rock in best])
    heights, widths = (np.array([rock["properties"][key] for rock in best]) for key in ("height_m", "width_m"))
    on, beside = (
        np.nanmedian((values_at(dem, feet + np.outer(widths, [0, k, 0])) - feet[:, 2]) / heights) for k in (0, 1)
    )
    return bool(on > 0.6 and beside < 0.2)


def overlay(folder: Path, radius_m: float | None, code: str) -> Checks:
    rasters, vectors, dem = sorted(folder.glob("*.tif")), sorted(folder.glob("*.geojson")), folder / "dem.tif"
    yield "all layers are there", {path.stem for path in rasters} == RASTERS and len(vectors) == 4
    site = next(site for site in features(folder / "sites.geojson") if site["properties"]["is_command"])
    site_m, system = np.array([site["geometry"]["coordinates"]]), system_of(dem)
    others = [folder / "risk.tif", folder / "ortho.tif", *vectors]
    yield "they share one system", all(is_same_system(system, system_of(path), site_m[0, :2]) for path in others)
    refusals = [subprocess.run([*VALIDATOR, path], capture_output=True).returncode for path in rasters]
    yield "GDAL's validator accepts the rasters", not any(refusals)
    yield "the rocks lie on their bumps", rocks_stand_out(folder / "rocks.geojson", dem)
    is_safe = values_at(folder / "safe_risk.tif", site_m)[0] == 1 and values_at(folder / "risk.tif", site_m)[0] < 0.02
    yield "the site lies on the ground, in its mask", is_safe and abs(values_at(dem, site_m)[0] - site_m[0, 2]) < 0.03
    zone_m = np.array(features(folder / "zones.geojson")[0]["geometry"]["coordinates"][0]).mean(0, keepdims=True)
    yield "the zone lies on unsafe ground", values_at(folder / "safe_risk.tif", zone_m)[0] == 0
    if radius_m:
        start_m = features(folder / "trajectories.geojson")[0]["geometry"]["coordinates"][0][:2]
        listed = pyproj.CRS(code) if code else system
        globe = pyproj.CRS(proj="longlat", a=radius_m, b=listed.ellipsoid.semi_minor_metre if listed.ellipsoid else 0)
        # PROJ's strings for the IAU's systems leave out a west-positive axis.
        sign = -1 if listed.axis_info[0].direction == "west" else 1
        plain = pyproj.CRS(printed("gdalsrsinfo", "-o", "proj4", code or dem).replace("+axis=wnu", ""))
        place_deg = pyproj.Transformer.from_crs(plain, globe, always_xy=True).transform(sign * start_m[0], start_m[1])
        miss_m = radius_m * np.radians(np.subtract(place_deg, [LONGITUDE_DEG, LATITUDE_DEG]))
        yield f"by PROJ the first frame lies {np.hypot(*miss_m):.2f} m from the site", bool(np.hypot(*miss_m) < 1)


def released_files(hopmap: Path, results: Path, out: Path) -> Checks:
    run_json(hopmap, "route", results, "--start", "4,0", "--goal", "10,1", "-o", out / "route")
    system = system_of(results / "map/dem.tif")
    for path in [results / "map/rocks.geojson", out / "route/route.geojson"]:
        yield f"{path.name} is in the system of dem.tif", is_same_system(system, system_of(path), np.zeros(2))
    yield "the map's rocks lie on their bumps", rocks_stand_out(results / "map/rocks.geojson", results / "map/dem.tif")
    refusals = [
        subprocess.run([*VALIDATOR, path], capture_output=True).returncode for path in results.glob("map/*.tif")
    ]
    yield "GDAL's validator accepts the map's rasters", len(refusals) > 3 and not any(refusals)


def main() -> None:
    arguments = mission_arguments(__doc__)
    hopmap, out, results = arguments.hopmap, arguments.out, arguments.out / "results"
    shutil.rmtree(out, ignore_errors=True)
    run_json(hopmap, "run", arguments.mission, "-o", results, "--until", "map", "--set", ZONE)
    run_json(hopmap, "export", results, "--to", "gis", "-o", out / "site")
    checks = [*released_files(hopmap, results, out)]
    checks += [(f"site frame: {name}", holds) for name, holds in overlay(out / "site", None, "")]
    for radius_m, systems in BODIES.items():
        site = dict(body_radius_m=radius_m, latitude_deg=LATITUDE_DEG, longitude_deg=LONGITUDE_DEG, azimuth_deg=50)
        settings = as_flags([f"site.{key}={value}" for key, value in site.items()])
        run_json(hopmap, "run", "-o", results, "--from", "map", "--until", "map", *settings)
        for number, system in enumerate(systems):
            code, folder = "".join(system), out / f"{radius_m:.0f}-{number}"
            if isinstance(system, list):
                (out / "system.wkt").write_text(printed("gdalsrsinfo", "-o", "wkt1", code))
            flags = ["--crs", out / "system.wkt" if isinstance(system, list) else code] if code else []
            run_json(hopmap, "export", results, "--to", "gis", "-o", folder, *flags)
            label = f"{radius_m:.0f} m, {code or 'stereographic'}"
            checks += [(f"{label}: {name}", holds) for name, holds in overlay(folder, radius_m, code)]
    conclude(checks)


if __name__ == "__main__":
    main()
