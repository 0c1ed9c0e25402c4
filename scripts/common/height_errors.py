"""A map's heights against the true ground."""

from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from scripts.common.rocks import above_base

LEAST_ROCK_M = 0.05
BESIDE_M = 0.12


def within_two_sigmas_pct(map_folder: Path, truth: Path) -> tuple[float, float]:
    """The share of the cells that are right within two sigmas: between rocks, and on or beside them."""
    with rasterio.open(map_folder / "dem.tif") as file, rasterio.open(map_folder / "dem_sigma.tif") as sigma_file:
        heights, sigmas, site_from_pixel = file.read(1), sigma_file.read(1), file.transform
    with rasterio.open(truth / "dem.tif") as file:
        true_heights, cell_m = file.read(1), file.res[0]
    rock_heights, site_from_true_pixel = above_base(truth / "dem.tif")
    rows, columns = np.indices(heights.shape) + 0.5
    true_columns, true_rows = ~site_from_true_pixel * site_from_pixel * (columns, rows)
    places = np.array([true_rows, true_columns]) - 0.5
    errors = heights - ndimage.map_coordinates(true_heights, places, order=1, cval=np.nan)
    distances_m = ndimage.distance_transform_edt(rock_heights <= LEAST_ROCK_M) * cell_m
    is_beside = ndimage.map_coordinates(distances_m, places, order=0) <= BESIDE_M
    is_known, is_held = np.isfinite(errors), np.abs(errors) < 2 * sigmas
    return 100 * is_held[is_known & ~is_beside].mean(), 100 * is_held[is_known & is_beside].mean()
