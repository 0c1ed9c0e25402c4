"""The reference mission `yard`, as one video such as a phone writes.

Usage: python3 -m scripts.acceptance.check_video REFERENCE OUT

Its two videos are joined as 10-bit HEVC, with a rotation tag and a name that begins with a dash. With nothing known
but gravity, that must give two hops whose launch speeds are right within 2%.
"""

import json

import numpy as np

from scripts.common.results import conclude, reference_arguments, run_json
from scripts.common.video import ffmpeg, join

MAX_SPEED_ERROR_PCT = 2.0
HEVC = [
    "-c:v",
    "libx265",
    "-preset",
    "ultrafast",
    "-crf",
    "18",
    "-pix_fmt",
    "yuv420p10le",
    "-x265-params",
    "log-level=none",
]


def main() -> None:
    arguments = reference_arguments(__doc__, ["joined"])
    arguments.out.mkdir(parents=True, exist_ok=True)
    joined, tagged = arguments.out / "joined.mp4", arguments.out / "-two throws.mov"
    join(sorted((arguments.reference / "missions/yard").glob("*/*.mp4")), joined, *HEVC)
    ffmpeg("-i", joined, "-c", "copy", "-metadata:s:v", "rotate=90", tagged)

    flags = ["--set", "gravity_mps2=9.81", "--until", "align", "--force"]
    hops = run_json(arguments.hopmap, "run", tagged, "-o", arguments.out / "out", *flags)["hops"]
    flights = json.loads((arguments.reference / "truth/yard/truth.json").read_text())["hops"].values()
    checks = [(f"the joined video gives {len(hops)} hops", len(hops) == len(flights))]
    for hop, flight in zip(hops, flights, strict=False):
        error_pct = 100 * (hop["scale"]["launch_speed_mps"] / np.linalg.norm(flight["velocity_mps"]) - 1)
        checks.append((f"{hop['name']}: launch speed off by {error_pct:.2f}%", abs(error_pct) < MAX_SPEED_ERROR_PCT))
    conclude(checks)


if __name__ == "__main__":
    main()
