"""Whether the frames that `hopmap request` names find more good ground than as many evenly spaced ones.

Usage: python3 -m scripts.studies.request_study REFERENCE OUT [--first-seed 611] [--count 10] [--frames 5]

Each seed draws its own ground, sun and camera. Its frames arrive at half size first.
"""

import argparse
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from scripts.common.grounds import scored, simulated
from scripts.common.results import conclude, run_json

CHOICES = ("thumbnails alone", "evenly spaced", "requested", "all frames")


def study(arguments: argparse.Namespace, seed: int) -> list[tuple[float, float]]:
    """The percentages of good ground that is found and of safe ground that is not, for each of `CHOICES`."""
    hopmap, count = arguments.hopmap, arguments.frames
    folder = simulated(hopmap, arguments.reference, arguments.out, seed, ["hops=[{heading_deg=0.0, distance_m=5.5}]"])
    whole, sent, out = folder / "mission", folder / "sent", folder / "run"
    names = sorted(path.name for path in (whole / "hop_01").glob("*.jpg"))

    def with_whole(chosen: list[str]) -> tuple[float, float]:
        shutil.rmtree(sent, ignore_errors=True)
        subprocess.run(
            [sys.executable, arguments.reference / "tools/derive.py", whole, sent, "passes", "0"], check=True
        )
        for name in chosen:
            shutil.copy(whole / "hop_01" / name, sent / "hop_01/pass2")
        run_json(hopmap, "run", sent, "-o", out, "--until", "select", "--set", "methods=['risk']")
        (hop,) = scored(arguments.reference, folder, out)
        return hop.get("risk.found_pct") or 0.0, hop.get("risk.false_safe_pct") or 0.0

    alone = with_whole([])
    requested = [Path(file).name for file in run_json(hopmap, "request", out, "--count", str(count))["files"]]
    even = [names[int((k + 0.5) * len(names) / count)] for k in range(count)]
    return [alone, *map(with_whole, (even, requested, names))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--first-seed", type=int, default=611)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--frames", type=int, default=5)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    with ThreadPoolExecutor(2) as pool:
        results = np.nan_to_num(np.array(list(pool.map(lambda seed: study(arguments, seed), seeds))))
    found, false_safe = results[..., 0], results[..., 1]
    for seed, row in zip(seeds, results, strict=True):
        print(f"seed {seed}: " + ", ".join(f"{share:.0f}% ({false:.1f}% falsely safe)" for share, false in row))
    for choice, mean, worst in zip(CHOICES, found.mean(0), false_safe.max(0), strict=True):
        print(f"{choice}: {mean:.1f}% found, and at worst {worst:.2f}% falsely safe")
    gains = found[:, 2] - found[:, 1]
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    conclude([(f"requested frames find {gains.mean():.1f} ± {error:.1f} points more than even ones", gains.mean() > 0)])


if __name__ == "__main__":
    main()
