"""How time and memory grow with ten times the hops, the frames or the pixels, on variants of the `demo` scene."""

import json

from scripts.benchmarks.bench import Bench, Figures


def hops(count: int) -> list[str]:
    legs = ", ".join(f"{{heading_deg = {[0, 10, 0, -10][k % 4]}, distance_m = 5.5}}" for k in range(count))
    return [f"hops=[{legs}]", "ground.x_m=[-10, 270]", "goal.x_m=260"]


def camera(width: int, height: int) -> list[str]:
    return [*hops(1)[:1], f"camera.width={width}", f"camera.height={height}", f"camera.focal_px={0.55 * width}"]


# The larger camera stays within `dense.max_side_px`, so that all of its pixels are matched.
SCENES = {
    "hops": (hops(4), hops(40)),
    "frames": ([*camera(480, 360), "sensor.fps=8"], [*camera(480, 360), "sensor.fps=80", "sensor.jitter_s=0.0005"]),
    "pixels": (camera(400, 300), camera(1265, 949)),
}


def growth(name: str, bench: Bench) -> Figures:
    runs = []
    for size, changes in zip(["small", "large"], SCENES[name], strict=True):
        scene = bench.rendered("demo", f"{name}-{size}", changes)
        runs.append(bench.run(scene / "mission", f"{name}-{size}"))
    small, large = runs
    return {
        "small, s": small.seconds,
        "large, s": large.seconds,
        "time, large / small": large.seconds / small.seconds,
        "small, MB": small.peak_mb,
        "large, MB": large.peak_mb,
        "memory, large / small": large.peak_mb / small.peak_mb,
        "large, hops aligned": sum(hop["alignment"]["aligned"] for hop in json.loads(large.output)["hops"]),
    }
