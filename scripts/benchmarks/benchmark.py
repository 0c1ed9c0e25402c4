"""Times hopmap and its peers in turn, and prints the median of each figure. Run it on an idle machine.

Usage: python3 -m scripts.benchmarks.benchmark REFERENCE OUT [--only NAME...] [--runs 3]
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from scripts.benchmarks.bench import Bench, Figures
from scripts.benchmarks.icp import against_small_gicp
from scripts.benchmarks.scaling import SCENES, growth
from scripts.common.timing import measure

POSE_STAGES = ["tracks", "sfm", "scale"]


def against_colmap(name: str, pipeline: str, bench: Bench) -> Figures:
    mission, theirs = bench.reference / "missions" / name, bench.out / f"{name}-peer"
    ours = bench.run(mission, name, "--pipeline", pipeline)
    summary = json.loads(ours.output)
    stages: Counter[str] = Counter()
    for part in [*summary["hops"], summary]:
        stages.update(part["seconds"])
    peer = measure([sys.executable, bench.reference / "tools/peer_colmap.py", mission, theirs], theirs)
    peer_s = sum(json.loads(line)["total_s"] for line in peer.output.splitlines())
    figures = {
        **{f"{stage}, s": seconds for stage, seconds in stages.items()},
        "whole run, s": ours.seconds,
        "peak memory, MB": ours.peak_mb,
        "peer's poses, s": peer_s,
        "peer's peak memory, MB": peer.peak_mb,
    }
    if pipeline == "default":
        quick = bench.run(mission, f"{name}-quick", "--pipeline", "quick")
        figures["quick, s"] = quick.seconds
        figures["one thread / two"] = bench.run(mission, name, threads=1).seconds / ours.seconds
    return figures


def ratios_to_colmap(medians: Figures) -> Figures:
    """They are taken of the medians, so that they agree with the times printed beside them."""
    if "peer's poses, s" not in medians:
        return {}
    ours_s = {
        "our poses": sum(medians.get(f"{stage}, s", 0) for stage in POSE_STAGES),
        "our whole run": medians["whole run, s"],
        "quick": medians.get("quick, s"),
    }
    return {f"peer's poses / {name}": medians["peer's poses, s"] / time_s for name, time_s in ours_s.items() if time_s}


PARTS: dict[str, Callable[[Bench], Figures]] = {
    "mare": partial(against_colmap, "mare", "default"),
    "plateau": partial(against_colmap, "plateau", "default"),
    "fountain": partial(against_colmap, "fountain", "photos"),
    "icp": against_small_gicp,
    **{name: partial(growth, name) for name in SCENES},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    bench = Bench(arguments.hopmap, arguments.reference, arguments.out)
    for name in arguments.only:
        runs = [PARTS[name](bench) for _ in range(arguments.runs)]
        print(f"{name}, median of {len(runs)}")
        medians = {figure: median(run[figure] for run in runs) for figure in runs[0]}
        for figure, value in (medians | ratios_to_colmap(medians)).items():
            print(f"  {figure:40}{value:9.2f}", flush=True)


if __name__ == "__main__":
    main()
