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
        "peer's poses / our poses": peer_s / sum(stages[stage] for stage in POSE_STAGES),
        "peer's poses / our whole run": peer_s / ours.seconds,
    }
    if pipeline == "default":
        quick = bench.run(mission, f"{name}-quick", "--pipeline", "quick")
        figures["quick, s"] = quick.seconds
        figures["peer's poses / quick"] = peer_s / quick.seconds
        figures["one thread / two"] = bench.run(mission, name, threads=1).seconds / ours.seconds
    return figures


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
        for figure in runs[0]:
            print(f"  {figure:40}{median(run[figure] for run in runs):9.2f}", flush=True)


if __name__ == "__main__":
    main()
