"""Rocks in an elevation model."""

from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from scripts.common.results import Array

BASE_RADIUS_M = 0.32


def above_base(path: Path, blur_px: float = 0.0) -> tuple[Array, rasterio.Affine]:
    """Each cell's height above the ground without its rocks, and the raster's transform."""
    with rasterio.open(path) as file:
        heights, radius = file.read(1), round(BASE_RADIUS_M / file.res[0])
        disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius
        base = ndimage.grey_opening(ndimage.gaussian_filter(heights, blur_px), footprint=disc)
        return heights - base, file.transform
