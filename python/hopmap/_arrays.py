"""Clouds and rasters as NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Cell = TypeVar("Cell", bound=np.generic)


@dataclass(frozen=True, eq=False, repr=False)
class Cloud:
    """Points in the site frame. Each array has a row for each point."""

    points_m: NDArray[np.float64]
    """N x 3."""
    normals: NDArray[np.float32]
    """N x 3 unit vectors out of the surface; zero where none was found."""
    colours: NDArray[np.uint8]
    """N x 3: red, green and blue."""
    sigmas_m: NDArray[np.float32]
    """One sigma of each point's height; NaN where it is not known."""

    def __len__(self) -> int:
        return len(self.points_m)

    def __repr__(self) -> str:
        return f"<Cloud of {len(self)} points>"


@dataclass(frozen=True, eq=False)
class Raster(Generic[Cell]):
    """Square cells on the ground. Columns run along +x, and rows along -y. NumPy takes it for its `values`."""

    values: NDArray[Cell] = field(repr=False)
    left_m: float
    """The x of the first column's outer edge."""
    top_m: float
    """The y of the first row's outer edge."""
    cell_m: float

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns, and for an image its bands."""
        return self.values.shape

    @property
    def transform(self) -> tuple[float, float, float, float, float, float]:
        """From a corner's column and row to x and y, in the order of `rasterio.Affine(*transform)`."""
        return (self.cell_m, 0.0, self.left_m, 0.0, -self.cell_m, self.top_m)

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, as Matplotlib's `imshow` takes them."""
        rows, columns = self.shape[:2]
        return (self.left_m, self.left_m + columns * self.cell_m, self.top_m - rows * self.cell_m, self.top_m)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)


def cloud_from(parts: dict[str, Any]) -> Cloud:
    points_m = np.frombuffer(parts["points_m"], np.float64).reshape(-1, 3)

    def attribute(name: str, dtype: type[Cell], shape: tuple[int, ...], absent: float) -> NDArray[Cell]:
        if parts[name] is None:
            return np.full(shape, absent, dtype)
        return np.frombuffer(parts[name], dtype).reshape(shape)

    return Cloud(
        points_m,
        attribute("normals", np.float32, points_m.shape, 0),
        attribute("colours", np.uint8, points_m.shape, 0),
        attribute("sigmas_m", np.float32, points_m.shape[:1], np.nan),
    )


def raster_from(parts: dict[str, Any], dtype: type[Cell], *bands: int) -> Raster[Cell]:
    values = np.frombuffer(parts["values"], dtype).reshape(*parts["shape"], *bands)
    return Raster(values, parts["left_m"], parts["top_m"], parts["cell_m"])
