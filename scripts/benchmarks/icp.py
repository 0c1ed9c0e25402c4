"""`hopmap align` beside small_gicp's GICP. Both times run from points in memory to the pose."""

import time
from pathlib import Path
from statistics import median

import numpy as np
import small_gicp
from scipy.spatial.transform import Rotation

from scripts.benchmarks.bench import Bench, Figures
from scripts.common.results import Array, run_json

# One alignment takes milliseconds, so each figure is the median of this many.
REPEATS = 15


def errors(found: Array, truth: Array) -> tuple[float, float]:
    difference = np.linalg.inv(truth) @ found
    turn = Rotation.from_matrix(difference[:3, :3])
    return 100 * float(np.linalg.norm(difference[:3, 3])), float(np.degrees(turn.magnitude()))


def ours(hopmap: Path, pair: Path, threads: int) -> tuple[float, Array]:
    printed = run_json(hopmap, "align", pair / "source.ply", pair / "target.ply", "-j", str(threads))
    return printed["seconds"], np.array(printed["target_from_source"])


def theirs(source: Array, target: Array, threads: int) -> tuple[float, Array]:
    start = time.perf_counter()
    result = small_gicp.align(target, source, registration_type="GICP", num_threads=threads)
    return time.perf_counter() - start, result.T_target_source


def against_small_gicp(bench: Bench) -> Figures:
    pair = bench.reference / "samples/clouds/pair_small_gicp"
    source, target = (small_gicp.read_ply(str(pair / name)).points()[:, :3] for name in ["source.ply", "target.ply"])
    truth, figures = np.loadtxt(pair / "T_target_source.txt"), {}
    rounds = [
        [ours(bench.hopmap, pair, 1), ours(bench.hopmap, pair, 2), theirs(source, target, 1), theirs(source, target, 2)]
        for _ in range(REPEATS)
    ]
    ms = [1000 * median(runs[k][0] for runs in rounds) for k in range(4)]
    for k, name in [(0, "hopmap"), (2, "small_gicp")]:
        figures[f"{name}, one thread, ms"], figures[f"{name}, two threads, ms"] = ms[k], ms[k + 1]
        figures[f"{name}, one thread / two"] = ms[k] / ms[k + 1]
        figures[f"{name}, error, cm"], figures[f"{name}, error, degrees"] = errors(rounds[0][k + 1][1], truth)
    return {**figures, "small_gicp / hopmap, two threads": ms[3] / ms[1]}
