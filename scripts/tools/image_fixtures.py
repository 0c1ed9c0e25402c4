"""Writes tests/fixtures/images: one made-up pattern, saved by libjpeg and GDAL in forms that hopmap cannot write.

Usage: python3 -m scripts.tools.image_fixtures
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

FOLDER = Path(__file__).resolve().parents[2] / "tests/fixtures/images"
WIDTH, HEIGHT = 37, 21


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    band, y, x = np.mgrid[:3, :HEIGHT, :WIDTH]
    twelve_bits = (97 * x + 131 * y + 1000 * band) % 4096

    colour = Image.fromarray((twelve_bits >> 4).astype(np.uint8).transpose(1, 2, 0))
    colour.save(FOLDER / "progressive.jpg", quality=95, progressive=True)
    colour.save(FOLDER / "progressive_restarts.jpg", quality=95, progressive=True, restart_marker_blocks=2)
    colour.save(FOLDER / "restarts.jpg", quality=95, restart_marker_blocks=2)

    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16}
    tiffs: list[tuple[str, str, int, dict[str, object]]] = [
        ("packed_12.tif", "uint16", 1, {"nbits": 12}),
        ("packed_14_tiled_big_endian.tif", "uint16", 1, {"nbits": 14, "compress": "lzw", "endianness": "big", **tiles}),
        ("float.tif", "float32", 1, {"compress": "deflate", "predictor": 3, "bigtiff": "yes", **tiles}),
        ("signed.tif", "int16", 1, {}),
        ("planar_rgb.tif", "uint16", 3, {"photometric": "rgb", "interleave": "band", "compress": "lzw", **tiles}),
    ]
    for name, dtype, bands, options in tiffs:
        with rasterio.open(FOLDER / name, "w", "GTiff", WIDTH, HEIGHT, bands, dtype=dtype, **options) as file:
            file.write(twelve_bits[:bands].astype(dtype))


if __name__ == "__main__":
    main()
