"""Writes rasters and clouds with rasterio and laspy, and holds hopmap's reading of them against theirs and pyproj's.

Usage: python3 -m scripts.acceptance.check_maps OUT [--count 200] [--seed 1] [--hopmap target/release/hopmap]

Each file draws its units, system, holes, tiling and compression. hopmap must agree, or refuse by name.
"""

import argparse
import json
import shutil
import subprocess
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import laspy
import numpy as np
import rasterio
from pyproj import CRS, Transformer
from pyproj.enums import WktVersion
from rasterio.windows import Window

from scripts.common.results import Array, conclude

MOON = "+R=1737400 +units=m"
# Each system, with the longitude and the latitude of a place in it.
SYSTEMS = [
    ("EPSG:32610", -122.2, 46.2),
    ("EPSG:2227", -122.0, 37.5),
    ("EPSG:2994", -123.0, 44.0),
    ("EPSG:3857", 9.0, 60.0),
    ("EPSG:3395", 9.0, -50.0),
    ("EPSG:3031", 40.0, -85.0),
    ("EPSG:3035", -20.0, 64.0),
    ("EPSG:5070", -100.0, 25.0),
    ("EPSG:6933", 20.0, 55.0),
    ("EPSG:27572", 2.0, 47.0),
    ("EPSG:2056", 8.0, 47.0),
    ("EPSG:4326", 10.0, 10.0),
    (f"+proj=eqc +lat_ts=0 {MOON}", 20.0, 60.0),
    ("+proj=eqc +lat_ts=15 +lon_0=180 +R=3396190 +units=km", 77.0, 18.0),
    (f"+proj=stere +lat_0=-90 +k=1 {MOON}", 30.0, -70.0),
    (f"+proj=stere +lat_0=90 +lat_ts=70 {MOON}", 30.0, 88.0),
    (f"+proj=sinu +lon_0=10 {MOON}", 40.0, 45.0),
    (f"+proj=ortho +lat_0=20 +lon_0=30 {MOON}", 60.0, 40.0),
    (f"+proj=merc +lat_ts=30 {MOON}", 10.0, 55.0),
    (f"+proj=moll {MOON}", 50.0, 30.0),
    (f"+proj=eck4 {MOON}", 50.0, 60.0),
]
VERTICALS = {None: None, "EPSG:5703": 1.0, "EPSG:6360": 1200 / 3937, "EPSG:8228": 0.3048, "EPSG:5715": -1.0}
BAND_UNITS = {None: None, "m": 1.0, "km": 1000.0, "ft": 0.3048, "centimetres": 0.01, "cubit": np.nan}
HOLES = ["none", "nodata", "mask", "sidecar", "alpha", "sparse"]
SIDE = 48
# A refusal must hold one of these, where the file gives the cause.
NAMES = {"degrees": "degrees", "projection": "--unit", "heights": "--z-unit", "lerc": "LERC"}
SCALE_TOLERANCE = 0.003
HOPPER = "radius_m=0.3, launch_angle_deg=55, min_hop_m=2, max_hop_m=6, max_slope_deg=15, max_rock_m=0.3"
MISSION = f"gravity_mps2=1.62\nhopper={{{HOPPER}, angle_sigma_deg=1, speed_sigma_mps=0.03, position_sigma_m=0.05}}\n"


@dataclass
class Expected:
    count: int
    # The least and the greatest height, in the file's unit.
    heights: Array
    z_unit_m: float
    on_ground_m: Array
    # The keys of NAMES by which it may be refused.
    doubts: set[str]


def pick(draw: np.random.Generator, choices: Any) -> Any:
    return list(choices)[draw.integers(len(choices))]


def place_in(crs: CRS, longitude: float, latitude: float) -> Array:
    degrees = CRS.from_proj4(f"+proj=longlat +a={crs.get_geod().a} +b={crs.get_geod().b}")  # type: ignore[union-attr]
    return np.array(Transformer.from_crs(degrees, crs, always_xy=True).transform(longitude, latitude))


def distance_m(crs: CRS, start: Array, end: Array) -> float:
    body = crs.get_geod()
    assert body
    to_degrees = Transformer.from_crs(crs, CRS.from_proj4(f"+proj=longlat +a={body.a} +b={body.b}"), always_xy=True)
    return float(body.inv(*to_degrees.transform(*start), *to_degrees.transform(*end))[2])


def ground_scales(crs: CRS, place: Array) -> Array:
    step = 1 / crs.axis_info[0].unit_conversion_factor
    return np.array([distance_m(crs, place - way, place + way) / (2 * step) for way in step * np.eye(2)])


def drawn_system(draw: np.random.Generator) -> tuple[CRS, Array, Expected]:
    """The system with any vertical one, a place in it, and all that is expected of those two."""
    name, longitude, latitude = pick(draw, SYSTEMS)
    crs = CRS(name)
    vertical = pick(draw, VERTICALS) if name.startswith("EPSG") else None
    place = place_in(crs, longitude, latitude)
    doubts = {"degrees"} if crs.is_geographic else {"projection"} if "eck4" in name else set()
    scales = np.ones(2) if doubts else ground_scales(crs, place)
    expected = Expected(0, np.zeros(2), VERTICALS[vertical] or 0.0, scales, doubts)
    return CRS(f"{name}+{vertical[5:]}") if vertical else crs, place, expected


def settle_height_unit(expected: Expected, crs: CRS, band_m: float | None) -> None:
    stated_m = expected.z_unit_m
    is_contradicted = band_m and stated_m and not abs(abs(stated_m) / band_m - 1) < 1e-4
    is_unstated = not band_m and not stated_m and crs.axis_info[0].unit_conversion_factor != 1
    if is_contradicted or is_unstated or band_m is not None and np.isnan(band_m):
        expected.doubts.add("heights")
    expected.z_unit_m = stated_m or band_m or 1.0


def write_raster(draw: np.random.Generator, path: Path) -> Expected:
    crs, (x, y), expected = drawn_system(draw)
    hole, unit = pick(draw, HOLES), pick(draw, [None, None, *BAND_UNITS])
    dtype = pick(draw, ["uint8", "uint16"] if hole == "alpha" else ["int16", "uint16", "int32", "float32", "float64"])
    compression = pick(draw, ["none", "lzw", "deflate", "packbits", "zstd", "lzma"] * 3 + ["lerc"])
    options: dict[str, Any] = {"compress": compression, "endianness": pick(draw, ["little", "big"])}
    options |= {"bigtiff": pick(draw, ["yes", "no"]), "interleave": pick(draw, ["pixel", "band"])}
    options |= {"tiled": True, "blockxsize": 32, "blockysize": 16} if draw.random() < 0.5 else {"blockysize": 16}
    options |= {"geotiff_version": pick(draw, ["1.0", "1.1"]), "sparse_ok": hole == "sparse"}
    options |= {"geotiff_keys_flavor": "ESRI_PE"} if draw.random() < 0.2 and not crs.is_compound else {}
    options |= {"profile": "GeoTIFF"} if draw.random() < 0.2 else {}
    if compression in ("lzw", "deflate", "zstd"):
        options["predictor"] = pick(draw, [1, 2, 3] if dtype.startswith("float") else [1, 2])
    if hole == "alpha":
        options |= {"alpha": "yes"}
    cell = 1e-5 if crs.is_geographic else 0.5 / crs.axis_info[0].unit_conversion_factor
    transform = rasterio.Affine(cell, 0, x - SIDE / 2 * cell, 0, -cell, y + SIDE / 2 * cell)
    values = draw.uniform(1, 250, (SIDE, SIDE)).astype(dtype)
    is_valid = np.broadcast_to(np.arange(SIDE)[:, None] < (SIDE if hole == "none" else 32), values.shape)
    values[~is_valid] = 0
    grid = {"width": SIDE, "height": SIDE, "count": 1 + (hole == "alpha"), "crs": crs.to_wkt(), "transform": transform}
    nodata = 0 if hole == "nodata" else None
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=hole == "mask"),
        rasterio.open(path, "w", driver="GTiff", dtype=dtype, nodata=nodata, **grid, **options) as file,
    ):
        rows = 32 if hole == "sparse" else SIDE
        file.write(values[:rows], 1, window=Window(0, 0, SIDE, rows))
        if hole in ("mask", "sidecar"):
            file.write_mask(is_valid)
        if hole == "alpha":
            file.write((255 * is_valid).astype(dtype), 2)
        if unit:
            file.set_band_unit(1, unit)
        if draw.random() < 0.5:
            file.scales, file.offsets = [0.25] * file.count, [pick(draw, [-100.0, 1737400.0])] * file.count
    with rasterio.open(path) as file:
        # GDAL gives zeros for absent blocks, which are holes to hopmap.
        heights = file.read(1, masked=True)[:rows].compressed().astype(float) * file.scales[0] + file.offsets[0]
    expected.count, expected.heights = len(heights), np.array([heights.min(), heights.max()])
    expected.doubts |= {"lerc"} if compression == "lerc" else set()
    settle_height_unit(expected, crs, BAND_UNITS[unit])
    return expected


def write_cloud(draw: np.random.Generator, path: Path) -> Expected:
    crs, place, expected = drawn_system(draw)
    is_keyed = crs.to_epsg() is not None and not crs.is_compound and draw.random() < 0.5
    header = laspy.LasHeader(point_format=pick(draw, [0, 1, 3] if is_keyed else [6, 7, 8]))
    header.offsets, header.scales = np.append(place, 0), np.array([1e-6, 1e-6, 1e-3])
    if is_keyed:
        header.add_crs(crs)
    else:
        dialect = pick(draw, [WktVersion.WKT1_GDAL, WktVersion.WKT1_ESRI, WktVersion.WKT2_2019])
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(crs.to_wkt(dialect)))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y = (place + draw.uniform(-1e-3, 1e-3, (500, 2))).T
    cloud.z = draw.uniform(0, 50, 500)
    cloud.withheld, cloud.classification = draw.random(500) < 0.2, draw.choice([1, 2, 2, 7, 18], 500)
    cloud.write(path)
    back = laspy.read(path)
    heights = np.array(back.z)[~np.array(back.withheld, bool) & ~np.isin(back.classification, [7, 18])]
    expected.count, expected.heights = len(heights), np.array([heights.min(), heights.max()])
    settle_height_unit(expected, crs, None)
    return expected


def verdict(hopmap: Path, path: Path, expected: Expected) -> str:
    run = subprocess.run([hopmap, "info", path], capture_output=True, text=True, check=False)
    info = json.loads(run.stdout or "{}")
    refusal = run.stderr if run.returncode else info.get("units", {"problem": "no elevation"}).get("problem")
    if refusal:
        return "refused" if any(NAMES[doubt] in refusal for doubt in expected.doubts) else f"{path}: {refusal}"
    is_raster = "elevation" in info
    count = info["elevation"]["cells_with_data"] if is_raster else info["points"]
    heights = [info["elevation"][end] if is_raster else info[end][2] for end in ("min", "max")]
    agrees = (
        not expected.doubts
        and count == expected.count
        and np.allclose(heights, expected.heights, rtol=0, atol=1e-3)
        and np.isclose(info["units"]["z_m"], expected.z_unit_m, rtol=1e-4)
        and np.allclose(info["units"]["on_ground_m"], expected.on_ground_m, rtol=SCALE_TOLERANCE)
    )
    return "agreed" if agrees else f"{path}: {count} {heights} {info['units']} for {expected}"


def ramp_checks(hopmap: Path, out: Path, name: str, longitude: float, latitude: float) -> list[tuple[str, bool]]:
    """Ground that rises along x by a true 10° has a site at its true distance, and that of 20° has none."""
    crs, checks = CRS(name), []
    place = place_in(crs, longitude, latitude)
    cells = 0.1 / ground_scales(crs, place)
    transform = rasterio.Affine(cells[0], 0, place[0] - 100 * cells[0], 0, -cells[1], place[1] + 100 * cells[1])
    (out / "mission.toml").write_text(MISSION)
    for slope_deg in (10, 20):
        grid = {"width": 200, "height": 200, "count": 1, "crs": crs.to_wkt(), "transform": transform}
        with rasterio.open(out / "ramp.tif", "w", driver="GTiff", dtype="float32", **grid) as file:
            file.write(np.tile(0.1 * np.arange(200) * np.tan(np.radians(slope_deg)), (200, 1)), 1)
            file.set_band_unit(1, "m")
        at, goal = (",".join(map(str, end)) for end in (place, place + 500 * cells))
        command = f"site ramp.tif --mission mission.toml --at={at} --goal={goal} -o site --json"
        printed = subprocess.run([hopmap.resolve(), *command.split()], cwd=out, capture_output=True, check=True).stdout
        site = json.loads(printed)["landing"][0]["site"]
        if site:
            landing = np.array([site["x_m"], site["y_m"]])
            with rasterio.open(out / "site/landing/risk/safe.tif") as safe:
                is_safe = next(safe.sample([landing]))[0] == 1
            is_true = is_safe and abs(distance_m(crs, place, landing) / site["distance_m"] - 1) < SCALE_TOLERANCE
        checks.append((f"a slope of {slope_deg}° in {name}", slope_deg == 10 and is_true if site else slope_deg == 20))
    return checks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    shutil.rmtree(arguments.out, ignore_errors=True)
    arguments.out.mkdir(parents=True)
    verdicts: Counter[str] = Counter()
    for index in range(arguments.count):
        ending = ["tif", "tif", "las", "tif", "tif", "laz"][index % 6]
        path, write = arguments.out / f"{index}.{ending}", write_raster if ending == "tif" else write_cloud
        verdicts[verdict(arguments.hopmap, path, write(np.random.default_rng([arguments.seed, index]), path))] += 1
    agreed, refused = verdicts.pop("agreed", 0), verdicts.pop("refused", 0)
    checks = [(f"{agreed} files agree, and {refused} are refused by name", agreed > refused)]
    checks += [(difference, False) for difference in verdicts]
    for system in (SYSTEMS[1], SYSTEMS[3], SYSTEMS[12]):
        checks += ramp_checks(arguments.hopmap, arguments.out, *system)
    conclude(checks)


if __name__ == "__main__":
    main()
