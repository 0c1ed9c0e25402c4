"""Missions with one wrong number, log, hop or ground: each must get sigmas that cover its error, and name the cause.

Usage: python3 -m scripts.acceptance.check_stated REFERENCE OUT [--only NAME...]
"""

import json
import math
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scripts.common.results import Checks, conclude, pose_errors, reference_arguments

SAMPLE = Path("datasets/sample")
# As dense as `trajectory.csv` needs.
COARSE = ["--set", "dense.references=4", "--set", "dense.max_side_px=200", "--until", "align"]
LINKED = ["--pipeline", "quick", "--until", "align"]


@dataclass
class Bench:
    hopmap: Path
    reference: Path
    out: Path

    def made(self, fault: str, source: str | Path) -> Path:
        """The mission that a script of the reference folder makes from one of its missions, or from a folder."""
        mission = self.out / "missions" / fault
        shutil.rmtree(mission, ignore_errors=True)
        folder = source if isinstance(source, Path) else self.reference / "missions" / source
        subprocess.run(
            [sys.executable, self.reference / "faults/0.2/make" / f"{fault}.py", folder, mission], check=True
        )
        return mission

    def last_hop(self, mission: Path, *arguments: str) -> Any:
        out = self.out / mission.name
        command: list[str | Path] = [self.hopmap, "run", mission, "-o", out, "--force", "--json", *arguments]
        return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)["hops"][-1]

    def warns(self, mission: Path, words: str) -> Checks:
        command: list[str | Path] = [self.hopmap, "check", mission]
        said = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        yield f"{mission.name}: check says '{words}'", words in said

    def covered(self, mission: Path, hop: Any, truth: str) -> Checks:
        errors, sigma = (
            pose_errors(self.out / mission.name, self.reference / "truth" / truth, "hop_01"),
            hop["scale"]["sigma"],
        )
        for name, error in [("scale_pct", errors.scale_pct), ("vertical_deg", errors.vertical_deg)]:
            yield f"{mission.name}: {name} is {error:.3f} off, at a sigma of {sigma[name]:.3f}", error < 3 * sigma[name]


def doubted(mission: Path, hop: Any, code: str, withholds: bool, words: str = "") -> Checks:
    found = [doubt for doubt in hop["doubts"] if doubt["code"] == code and words in doubt["finding"] + doubt["advice"]]
    holds = any(doubt["withholds_command"] == withholds for doubt in found)
    yield f"{mission.name}: {code} {'withholds' if withholds else 'warns'}, naming '{words}'", holds


def lens(bench: Bench) -> Checks:
    mission = bench.made("focus-drift", "mare")
    hop = bench.last_hop(mission, *COARSE)
    yield from doubted(mission, hop, "focal_change", True, "focal length changes")
    yield from bench.covered(mission, hop, "mare")
    yield "resizing is not blamed", not any("resized" in doubt["advice"] for doubt in hop["doubts"])


def logs(bench: Bench) -> Checks:
    for fault in ["imu-bias-drift", "imu-vibration-stated", "powered-gravity"]:
        mission = bench.made(fault, "powered")
        hop = bench.last_hop(mission, *COARSE)
        yield from bench.covered(mission, hop, "powered")
    yield from doubted(mission, hop, "imu_errors", True, "gravity_mps2")


def spin(bench: Bench) -> Checks:
    mission = bench.made("spin-period-typo", "rubble")
    hop = bench.last_hop(mission, *COARSE)
    yield from doubted(mission, hop, "spin_conflict", False, "site.rotation_period_s")
    yield from bench.covered(mission, hop, "rubble")


def settings(bench: Bench) -> Checks:
    mission = bench.made("gravity-third-off", SAMPLE)
    yield from doubted(mission, bench.last_hop(mission, "--until", "scale"), "hop_too_long", False, "gravity_mps2")
    mission = bench.made("offset-too-large", SAMPLE)
    yield from bench.warns(mission, "hopper.radius_m is 0.12")
    yield from doubted(mission, bench.last_hop(mission, "--until", "scale"), "offset_conflict", True)
    mission = bench.made("video-fps-stale", "yard")
    yield from doubted(mission, bench.last_hop(mission, "--until", "scale"), "frame_rate_conflict", True, "has 30")


def order(bench: Bench) -> Checks:
    mission = bench.made("heading-contradicted", SAMPLE)
    yield from doubted(mission, bench.last_hop(mission, *LINKED), "heading_conflict", True)
    mission = bench.made("hop-twice", SAMPLE)
    yield from bench.warns(mission, "the same files as those of hop_02")
    yield from doubted(mission, bench.last_hop(mission, *LINKED), "launch_place", True)
    mission = bench.made("hop-missing", "loop")
    yield from bench.warns(mission, "skip from hop_01 to hop_03")
    hop = bench.last_hop(mission, *LINKED)
    if not hop["alignment"]["aligned"]:
        yield from doubted(mission, hop, "goal_frame_lost", True)
    true_m = json.loads((bench.reference / "truth/loop/truth.json").read_text())["hops"]["hop_03"]["launch_m"]
    miss_m, sigma_m = math.dist(hop["alignment"]["launch_m"], true_m), hop["alignment"]["position_sigma_m"]
    yield f"{mission.name}: the launch is {miss_m:.2f} m off, at a sigma of {sigma_m:.2f}", miss_m < 3 * sigma_m


def ground(bench: Bench) -> Checks:
    mission = bench.made("running-water", "mare")
    hop = bench.last_hop(mission, "--set", "dense.find_rocks=false", "--until", "align")
    yield from doubted(mission, hop, "doubled_ground", False, "moves")


def main() -> None:
    checks = {check.__name__: check for check in [lens, logs, spin, settings, order, ground]}
    arguments = reference_arguments(__doc__, list(checks))
    bench = Bench(arguments.hopmap, arguments.reference, arguments.out)
    conclude([found for name in arguments.only for found in checks[name](bench)])


if __name__ == "__main__":
    main()
