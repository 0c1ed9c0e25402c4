"""Rocks and hazards in an elevation model."""

import tomllib
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from scripts.common.results import Array

BASE_RADIUS_M = 0.32
SMOOTHING_M = 0.1


def above_base(path: Path, blur_px: float = 0.0) -> tuple[Array, rasterio.Affine]:
    """Each cell's height above the ground without its rocks, and the raster's transform."""
    with rasterio.open(path) as file:
        heights, radius = file.read(1), round(BASE_RADIUS_M / file.res[0])
        disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius
        base = ndimage.grey_opening(ndimage.gaussian_filter(heights, blur_px), footprint=disc)
        return heights - base, file.transform


def true_hazards(dem: Path, mission: Path) -> tuple[Array, rasterio.Affine]:
    """One where the mission's hopper would touch too tall a rock or too steep a slope, and the raster's transform."""
    hopper = tomllib.loads(mission.read_text())["hopper"]
    rock_heights, transform = above_base(dem)
    with rasterio.open(dem) as file:
        base, cell_m = file.read(1) - rock_heights, file.res[0]
    tangents = np.hypot(*np.gradient(ndimage.gaussian_filter(base, SMOOTHING_M / cell_m), cell_m))
    to_rock_m = ndimage.distance_transform_edt(rock_heights <= hopper["max_rock_m"]) * cell_m
    is_steep = tangents > np.tan(np.radians(hopper["max_slope_deg"]))
    return (is_steep | (to_rock_m < hopper["radius_m"] + cell_m / 100)).astype(float), transform
