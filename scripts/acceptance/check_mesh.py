"""Exports a run's meshes, opens them with trimesh and Khronos' validator, and draws one beside a frame of each hop.

Usage: python3 -m scripts.acceptance.check_mesh RESULTS MISSION OUT [--truth TRUTH] [--hopmap target/release/hopmap]
It needs Node.js, with `gltf-validator` from npm on its NODE_PATH.
"""

import argparse
import json
import subprocess
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pycolmap
import rasterio
import trimesh
from PIL import Image
from scipy import ndimage

from scripts.common.results import Array, Checks, conclude, run_json

MAX_BYTES = 20e6
MAX_ERROR_M = 0.01
MIN_CORRELATION = 0.8
SITE_FROM_GLTF = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
VALIDATE = """require("gltf-validator").validateBytes(new Uint8Array(require("fs").readFileSync(process.argv[1])))
    .then((report) => console.log(JSON.stringify(report.issues)))"""


def files(glb: Path, scene: Any, obj: Any, hops: list[Any]) -> Checks:
    issues = json.loads(subprocess.check_output(["node", "-e", VALIDATE, "--", glb]))
    faults = [message for message in issues["messages"] if message["severity"] < 2]
    yield f"the validator finds no error or warning {faults[:3]}", not faults
    ground = scene.geometry["ground"]
    yield f"{len(ground.faces)} triangles take {glb.stat().st_size / 1e6:.1f} MB", glb.stat().st_size < MAX_BYTES
    is_same = np.allclose(ground.triangles @ SITE_FROM_GLTF.T, obj.triangles, 0, 1e-4)
    yield (
        "the glTF has y up, and the OBJ has the same triangles with z up",
        is_same and obj.face_normals[:, 2].min() > 0,
    )
    is_same = np.allclose(ground.visual.uv[ground.faces], obj.visual.uv[obj.faces], 0, 1e-5)
    textures = ground.visual.material.baseColorTexture, obj.visual.material.image
    yield "both have the same texture in the same place", is_same and np.array_equal(*textures)
    for hop in hops:
        ends_m = scene.geometry[hop["name"]].vertices[[0, -1]] @ SITE_FROM_GLTF.T
        expected_m = [hop["alignment"]["launch_m"], hop["alignment"]["touchdown_m"]]
        yield f"{hop['name']}: its line runs from launch to touchdown", np.allclose(ends_m, expected_m, 0, 1e-4)


def scattered(mesh: Any, face_weights: Array, count: int) -> tuple[Array, Array]:
    """Random points of the mesh, and their places in its texture."""
    random = np.random.default_rng(0)
    faces = np.repeat(mesh.faces, random.multinomial(count, face_weights / face_weights.sum()), 0)
    shares = random.dirichlet([1, 1, 1], count)
    points_m, places = (np.einsum("nk,nkd->nd", shares, values[faces]) for values in [mesh.vertices, mesh.visual.uv])
    return points_m, places


def heights_m(dem: Path, places_m: Array, order: Literal[0, 1]) -> Array:
    with rasterio.open(dem) as file:
        columns, rows = ~file.transform * (places_m[:, 0], places_m[:, 1])
        return np.array(ndimage.map_coordinates(file.read(1), [rows - 0.5, columns - 0.5], order=order, cval=np.nan))


def shape(mesh: Any, results: Path, truth: Path | None, summary: Any) -> Checks:
    points_m, _ = scattered(mesh, mesh.area_faces * mesh.face_normals[:, 2], 300_000)
    yield "no triangle lies on unseen ground", not np.isnan(heights_m(results / "map/dem.tif", points_m, 0)).any()
    if truth is None:
        return
    for hop in summary["hops"]:
        distances_m = np.hypot(*(points_m - hop["alignment"]["touchdown_m"])[:, :2].T)
        in_reach_m = points_m[distances_m < summary["settings"]["mission"]["hopper"]["max_hop_m"]]
        errors_m = abs(heights_m(truth / "dem.tif", in_reach_m, 1) - in_reach_m[:, 2])
        median_m, high_m = np.nanquantile(errors_m, [0.5, 0.95])
        words = f"{hop['name']}: in reach it is off by {1000 * median_m:.1f} mm (median), {1000 * high_m:.0f} mm (95%)"
        yield words, median_m < MAX_ERROR_M


def rendered(mesh: Any, image: Any) -> Array:
    """The mesh's grey levels as a COLMAP image's camera sees them; NaN where it shows no ground."""
    camera, pose = image.camera, image.cam_from_world().matrix()

    def project(points_m: Array) -> tuple[Array, Array]:
        local_m = points_m @ pose[:, :3].T + pose[:, 3]
        return camera.img_from_cam(local_m), local_m[:, 2]

    def is_inside(pixels: Array) -> Any:
        return ((pixels >= 0) & (pixels < [camera.width, camera.height])).all(-1)

    corners = project(mesh.vertices)[0][mesh.faces]
    areas_px2 = abs(np.linalg.det(np.nan_to_num(corners[:, 1:] - corners[:, :1])))
    weights = np.minimum(areas_px2, camera.width * camera.height / 10) * is_inside(corners).any(1)
    points_m, places = scattered(mesh, weights, 6 * camera.width * camera.height)
    pixels, depths_m = project(points_m)
    farthest_first = np.argsort(-depths_m)
    shown = farthest_first[is_inside(pixels[farthest_first])]
    texture = np.asarray(mesh.visual.material.image.convert("L"))
    in_texture = [(1 - places[shown, 1]) * texture.shape[0] - 0.5, places[shown, 0] * texture.shape[1] - 0.5]
    picture = np.full((camera.height, camera.width), np.nan)
    picture[tuple(pixels[shown, ::-1].astype(int).T)] = ndimage.map_coordinates(texture, in_texture, order=1)
    return picture


def looks(mesh: Any, model: Any, arguments: argparse.Namespace, hop: str) -> Checks:
    """The frame is the one nearest to the apex that gave no texture."""
    dense = arguments.results / "hops" / hop / "dense"
    usable = json.loads((dense.parent / "tracks/frames.json").read_text())["content"]["usable"]
    unused = [name for number, name in enumerate(usable) if not (dense / f"views/{number:04}.jpg").exists()]
    images = [model.find_image_with_name(f"{hop}/{name}") for name in unused]
    image = max(filter(None, images), key=lambda image: image.projection_center()[2])
    frame, picture = np.asarray(Image.open(arguments.mission / image.name).convert("L"), float), rendered(mesh, image)
    is_ground = ~np.isnan(picture)
    correlation = np.corrcoef(frame[is_ground], picture[is_ground])[0, 1]
    pair = np.hstack([frame, np.nan_to_num(picture) * frame[is_ground].mean() / picture[is_ground].mean()])
    Image.fromarray(pair.clip(0, 255).astype(np.uint8)).save(arguments.out / f"{hop}.png")
    yield f"its rendering correlates with {image.name} by {correlation:.2f}", correlation > MIN_CORRELATION


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ["results", "mission", "out", "--truth"]:
        parser.add_argument(name, type=Path)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    results, out = arguments.results, arguments.out
    for kind in ["gltf", "obj", "colmap"]:
        run_json(arguments.hopmap, "export", results, "--to", kind, "-o", out, "--force")
    summary = json.loads((results / "summary.json").read_text())
    scene, mesh = trimesh.load_scene(out / "surface.glb"), trimesh.load_mesh(out / "surface.obj", process=False)
    checks = [
        *files(out / "surface.glb", scene, mesh, summary["hops"]),
        *shape(mesh, results, arguments.truth, summary),
    ]
    model = pycolmap.Reconstruction(out)
    conclude(checks + [check for hop in summary["hops"] for check in looks(mesh, model, arguments, hop["name"])])


if __name__ == "__main__":
    main()
