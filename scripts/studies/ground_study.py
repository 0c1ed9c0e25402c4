"""How often `hopmap ground` is right, on labelled patches and on masked scenes.

Usage: python3 -m scripts.studies.ground_study REFERENCE OUT [--hopmap target/release/hopmap]
"""

import argparse
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.sparse.csgraph import connected_components

from scripts.common.results import Array, conclude, run_json

CLASSES = ["paved", "grass", "gravel", "soil"]
PATCH_CLASSES = {"asphalt": "paved", "concrete": "paved", "grass": "grass", "gravel": "gravel", "ground": "soil"}
SCENE_CLASSES = {**PATCH_CLASSES, "dirt": "soil", "sand": "soil"}
FOLDS = 5
# Two patches of one label whose colour histograms share this much are kept together. It errs toward joining: many
# unrelated grey patches are joined too.
DUPLICATE_SHARE = 0.7
TILE_PX = 32
PURE_SHARE = 0.9

Confusion = Counter[tuple[str, str]]


def histogram(path: Path) -> Array:
    """It survives crops and turns."""
    counts = np.histogramdd(np.array(Image.open(path).convert("RGB")).reshape(-1, 3), 8, [(0, 256)] * 3)[0].ravel()
    return np.asarray(counts / counts.sum())


def folds(paths: list[Path]) -> dict[Path, int]:
    """Near-duplicates share a fold. The largest groups are dealt first, each to the emptiest fold."""
    shares = np.array([histogram(path) for path in paths])
    count, groups = connected_components(np.minimum(shares[:, None], shares).sum(2) > DUPLICATE_SHARE)
    print(f"{paths[0].parent.name}: {len(paths)} patches in {count} groups")
    dealt: dict[Path, int] = {}
    for group, _ in Counter(groups).most_common():
        fold = min(range(FOLDS), key=list(dealt.values()).count)
        dealt.update({path: fold for path, own in zip(paths, groups, strict=True) if own == group})
    return dealt


def train(hopmap: Path, out: Path, samples: list[tuple[str, Image.Image]]) -> Path:
    shutil.rmtree(out / "samples", ignore_errors=True)
    for number, (name, image) in enumerate(samples):
        (out / "samples" / name).mkdir(parents=True, exist_ok=True)
        image.save(out / "samples" / name / f"{number}.png", compress_level=0)
    run_json(hopmap, "ground", "train", out / "samples", "-o", out / "model.json", "--tile", str(TILE_PX))
    return out / "model.json"


def patches(hopmap: Path, folder: Path, out: Path) -> Confusion:
    dealt = {path: fold for label in PATCH_CLASSES for path, fold in folds(sorted(folder.glob(f"{label}/*"))).items()}
    confusion: Confusion = Counter()
    for fold in range(FOLDS):
        others = [(PATCH_CLASSES[path.parent.name], Image.open(path)) for path in dealt if dealt[path] != fold]
        model = train(hopmap, out, list(others))
        for path in (path for path in dealt if dealt[path] == fold):
            found = run_json(hopmap, "ground", "classify", model, path)["class"]
            confusion[PATCH_CLASSES[path.parent.name], found or "none"] += 1
    return confusion


def pure_tiles(scene: Path) -> dict[tuple[int, int], str]:
    """The class of each whole tile that lies nearly all in one of ours, by row and column."""
    mask = np.array(Image.open(scene.with_name(f"{scene.stem}_mask.png")).convert("RGB"))
    rows, columns = mask.shape[0] // TILE_PX, mask.shape[1] // TILE_PX
    tiles = mask[: rows * TILE_PX, : columns * TILE_PX].reshape(rows, TILE_PX, columns, TILE_PX, 3)
    found = {}
    for _, name, *colour in map(str.split, (scene.parent / "colormap.txt").read_text().splitlines()):
        if name in SCENE_CLASSES:
            is_pure = (tiles == list(map(int, colour))).all(4).mean((1, 3)) >= PURE_SHARE
            found.update({(int(row), int(column)): SCENE_CLASSES[name] for row, column in np.argwhere(is_pure)})
    return found


def scenes(hopmap: Path, folder: Path, out: Path) -> Confusion:
    tiles = {scene: pure_tiles(scene) for scene in sorted(folder.glob("*.jpg"))}
    images = {scene: Image.open(scene) for scene in tiles}
    confusion: Confusion = Counter()
    for scene, labels in tiles.items():
        samples = [
            (name, images[other].crop((x * TILE_PX, y * TILE_PX, (x + 1) * TILE_PX, (y + 1) * TILE_PX)))
            for other in tiles
            for (y, x), name in tiles[other].items()
            if other != scene
        ]
        counts = Counter(name for name, _ in samples)
        model = train(hopmap, out, [sample for sample in samples if counts[sample[0]] >= 5])
        found = run_json(hopmap, "ground", "classify", model, scene)
        names: dict[int | None, str] = {None: "none", **dict(enumerate(found["classes"]))}
        own = Counter((name, names[found["tiles"][y][x]]) for (y, x), name in labels.items())
        print(f"{scene.stem}: {sum(own[name, name] for name in CLASSES)} of {own.total()} tiles")
        confusion += own
    return confusion


def show(title: str, confusion: Confusion) -> float:
    print(f"{title + ', true by found':24}", *(f"{name:>7}" for name in [*CLASSES, "none"]))
    for name in CLASSES:
        print(f"{name:24}", *(f"{confusion[name, found]:7}" for found in [*CLASSES, "none"]))
    accuracy = sum(confusion[name, name] for name in CLASSES) / confusion.total()
    print(f"accuracy {accuracy:.1%}")
    return accuracy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    folder = arguments.reference / "samples/ground-types"
    accuracy = show("patches", patches(arguments.hopmap, folder / "patches", arguments.out))
    show("scenes", scenes(arguments.hopmap, folder / "scenes", arguments.out))
    conclude([("at least 80% of the patches", accuracy >= 0.8)])


if __name__ == "__main__":
    main()
