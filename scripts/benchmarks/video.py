"""Time and memory for five minutes of 1080p video that hold three flights.

Usage: python3 -m scripts.benchmarks.video OUT [--seed 301]

It renders three throws, and puts a rest with fresh noise before each. The memory is the sum over hopmap and the
decoders that it starts. It fails unless all flights are found, in less time than the video lasts and in under 1.5 GB.
The video is kept in OUT, and used again.
"""

import argparse
import json
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil

from scripts.common.results import as_flags, conclude, run_json
from scripts.common.video import ffmpeg

DURATION_S = 300
MAX_MEMORY_MB = 1500
SCENE = [
    "camera.width=1920",
    "camera.height=1080",
    "camera.focal_px=1160.0",
    "sensor.colour=true",
    "hops=[{heading_deg=0.0, distance_m=4.4}, {heading_deg=-12.0, distance_m=4.0}, {heading_deg=9.0, distance_m=4.6}]",
]
H264 = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-pix_fmt", "yuv420p", "-r", "30"]
# A rest repeats a piece of this many seconds, which saves encoding it all.
PIECE_S = 2


def make_video(scene: Path, target: Path) -> None:
    throws = sorted(scene.glob("mission/*/flight.mp4"))
    names: list[str] = []
    for throw in throws:
        rest, flight = (scene / f"{throw.parent.name}_{part}.mp4" for part in ("rest", "flight"))
        ffmpeg("-i", throw, "-vf", "loop=-1:1,noise=alls=4:allf=t", "-t", str(PIECE_S), *H264, rest)
        ffmpeg("-i", throw, *H264, flight)
        names += [rest.name] * (DURATION_S // PIECE_S // len(throws) - 1) + [flight.name]
    (scene / "pieces.txt").write_text("".join(f"file {name}\n" for name in names))
    ffmpeg("-f", "concat", "-i", scene / "pieces.txt", "-c", "copy", target)


def resident_mb(process: psutil.Process) -> float:
    try:
        return float(sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]) / 1e6)
    except psutil.NoSuchProcess:
        return 0.0


def seconds_and_peak_mb(command: list[str | Path]) -> tuple[float, float]:
    start, peak_mb = time.perf_counter(), 0.0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, resident_mb(process))
            time.sleep(0.05)
    return time.perf_counter() - start, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=301)
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    scene, out = arguments.out / f"scene_{arguments.seed}", arguments.out / "out"
    video = scene / "long.mp4"
    if not video.exists():
        run_json(arguments.hopmap, "simulate", "throw", "-o", scene, *as_flags([f"seed={arguments.seed}", *SCENE]))
        make_video(scene, video)
    duration_s = run_json(arguments.hopmap, "info", video)["duration_s"]

    shutil.rmtree(out, ignore_errors=True)
    seconds, peak_mb = seconds_and_peak_mb([arguments.hopmap, "run", video, "-o", out, "--set", "gravity_mps2=9.81"])
    decoding_s, _ = seconds_and_peak_mb(["ffmpeg", "-v", "error", "-nostdin", "-i", video, "-f", "null", "-"])
    found_mps = [hop["scale"]["launch_speed_mps"] for hop in json.loads((out / "summary.json").read_text())["hops"]]
    flights = json.loads((scene / "truth/truth.json").read_text())["hops"].values()
    true_mps = [np.linalg.norm(flight["velocity_mps"]) for flight in flights]
    print(f"{video.stat().st_size / 1e6:.0f} MB of video; the run takes {seconds / decoding_s:.1f} times its decoding")
    are_found = len(found_mps) == len(true_mps) and np.allclose(found_mps, true_mps, rtol=0.02)
    conclude(
        [
            (f"launch speeds of {np.round(found_mps, 3)} m/s for {np.round(true_mps, 3)}", bool(are_found)),
            (f"{seconds:.0f} s for {duration_s:.0f} s of video", seconds < duration_s),
            (f"{peak_mb:.0f} MB at most", peak_mb < MAX_MEMORY_MB),
        ]
    )


if __name__ == "__main__":
    main()
