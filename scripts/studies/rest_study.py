"""Single frames at rest on varied ground: how many are placed, how well, and whether any is placed wrongly.

Usage: python3 -m scripts.studies.rest_study REFERENCE OUT [--first-seed 501] [--count 30] [--foreign]
       [--set KEY=VALUE]...

Each seed draws its own ground, sun, camera, bounce and attitude. `--set` changes a key of the scene.
With `--foreign` each hop gets the frame of other ground, and none may be placed. Missions that OUT holds are reused.
"""

import argparse
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scripts.common.grounds import simulated
from scripts.common.results import conclude, poses, read_rows, run_json

GOOD_CM = 3.0
LEAST_GOOD_SHARE = 0.9
# Seeds this far apart have frames of one size.
FOREIGN_STEP = 3


@dataclass
class Placed:
    position_cm: float
    attitude_deg: float
    position_sigma_cm: float
    attitude_sigma_deg: float
    agreement_sigmas: float


def last_frame(folder: Path) -> Path:
    return max((folder / "mission/hop_01").glob("*.jpg"))


def with_frame_of(other: Path, folder: Path) -> Path:
    copy = folder / "foreign"
    shutil.copytree(folder / "mission", copy / "mission", dirs_exist_ok=True)
    shutil.copytree(folder / "truth", copy / "truth", dirs_exist_ok=True)
    shutil.copy(last_frame(other), last_frame(copy))
    return copy


def outcome(hopmap: Path, folder: Path) -> Placed | str:
    """The errors of the frame at rest, or why it has no pose."""
    stages = ["--until", "align", *(["--from", "dense"] if (folder / "run/summary.json").exists() else [])]
    hop = run_json(hopmap, "run", folder / "mission", "-o", folder / "run", *stages)["hops"][0]
    frame = last_frame(folder)
    if "frame_at_rest" not in hop:
        return str(next(note["reason"] for note in hop["frames_skipped"] if note["file"] == frame.name))
    (centre, turn), (true_centre, true_turn) = (
        poses(read_rows(folder / table), [frame.stem]) for table in ("run/trajectory.csv", "truth/poses.csv")
    )
    stated = hop["frame_at_rest"]
    return Placed(
        position_cm=100 * float(np.linalg.norm(centre - true_centre)),
        attitude_deg=float(np.degrees((true_turn.inv() * turn).magnitude()[0])),
        position_sigma_cm=100 * stated["position_sigma_m"],
        attitude_sigma_deg=stated["attitude_sigma_deg"],
        agreement_sigmas=stated["agreement_sigmas"],
    )


def describe(found: Placed | str) -> str:
    if isinstance(found, str):
        return found
    return (
        f"{found.position_cm:.2f} cm (sigma {found.position_sigma_cm:.2f}), "
        f"{found.attitude_deg:.2f}° (sigma {found.attitude_sigma_deg:.2f}), "
        f"agreement {found.agreement_sigmas:.0f} sigmas"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first-seed", type=int, default=501)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--foreign", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    hopmap, seeds = arguments.hopmap, range(arguments.first_seed, arguments.first_seed + arguments.count)
    settings = ["rest.after_s=60", "hops=[{heading_deg=0.0, distance_m=5.5}]", *arguments.set]

    with ThreadPoolExecutor(2) as pool:
        folders = list(
            pool.map(lambda seed: simulated(hopmap, arguments.reference, arguments.out, seed, settings), seeds)
        )
        if arguments.foreign:
            folders = list(map(with_frame_of, folders[FOREIGN_STEP:] + folders[:FOREIGN_STEP], folders))
        outcomes = list(pool.map(lambda folder: outcome(hopmap, folder), folders))
    for seed, found in zip(seeds, outcomes, strict=True):
        print(f"seed {seed}: {describe(found)}")
    placed = [found for found in outcomes if isinstance(found, Placed)]
    if arguments.foreign:
        conclude([(f"{len(placed)} of {len(seeds)} frames of other ground are placed", not placed)])
        return
    errors = np.array([[found.position_cm, found.attitude_deg] for found in placed]).reshape(-1, 2)
    if placed:
        print("median {:.2f} cm and {:.2f}°, ".format(*np.median(errors, 0)), end="")
        print("worst {:.2f} cm and {:.2f}°".format(*errors.max(0)))
    good = int((errors[:, 0] <= GOOD_CM).sum())
    conclude(
        [
            (f"{good} of {len(seeds)} are placed within {GOOD_CM:.0f} cm", good >= LEAST_GOOD_SHARE * len(seeds)),
            (f"{len(placed) - good} are placed wrongly", good == len(placed)),
        ]
    )


if __name__ == "__main__":
    main()
