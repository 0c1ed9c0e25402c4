"""The reference mission `breeze`, a throw through air, against the scorer's targets for it.

Usage: python3 -m scripts.acceptance.check_air REFERENCE OUT

The scorer flies every command through a vacuum, so a command that is right in air misses its `risk.aim_cm`. That
figure is measured here, to the same limit, through the drag that the true throw shows.
"""

import json
import subprocess
import sys
import tomllib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from scripts.common.results import conclude, reference_arguments, run_json

AIM = "risk.aim_cm"
Vector = NDArray[np.float64]


def flown_m(velocity_mps: Vector, gravity_mps2: float, drag_per_m: float, rise_m: float) -> Vector:
    """Where a launch from the origin comes down through the height `rise_m`."""

    def rates(_: float, state: Vector) -> Vector:
        slowing_mps2 = drag_per_m * np.linalg.norm(state[3:]) * state[3:]
        return np.concatenate([state[3:], -slowing_mps2 - [0, 0, gravity_mps2]])

    def height_m(_: float, state: Vector) -> float:
        return float(state[2] - rise_m)

    span_s = (0.0, 4 * float(velocity_mps[2]) / gravity_mps2)
    flight = solve_ivp(rates, span_s, np.concatenate([np.zeros(3), velocity_mps]), events=height_m, rtol=1e-9)
    assert flight.y_events is not None
    return np.array(flight.y_events[0][-1][:2])


def miss_cm(mission: dict[str, Any], true_hop: dict[str, Any], choice: dict[str, Any]) -> float:
    gravity_mps2, site, rest_m = mission["gravity_mps2"], choice["site"], np.array(true_hop["rest_m"])
    *true_m, true_rise_m = np.subtract(true_hop["touchdown_m"], true_hop["launch_m"])

    def overshoot_m(drag_per_m: float) -> float:
        reached_m = flown_m(np.array(true_hop["velocity_mps"]), gravity_mps2, drag_per_m, true_rise_m)
        return float(np.linalg.norm(reached_m) - np.linalg.norm(true_m))

    drag_per_m = brentq(overshoot_m, 0.0, 0.1)
    heading, angle = np.radians([site["heading_deg"], site["launch_angle_deg"]])
    direction = np.array([np.cos(angle) * np.cos(heading), np.cos(angle) * np.sin(heading), np.sin(angle)])
    rise_m = site["z_m"] + mission["hopper"]["radius_m"] - rest_m[2]
    landing_m = rest_m[:2] + flown_m(site["speed_mps"] * direction, gravity_mps2, drag_per_m, rise_m)
    return 100 * float(np.linalg.norm(landing_m - [site["x_m"], site["y_m"]]))


def main() -> None:
    arguments = reference_arguments(__doc__, ["breeze"])
    reference, out = arguments.reference, arguments.out
    mission, truth = reference / "missions/breeze", reference / "truth/breeze"
    run_json(arguments.hopmap, "run", mission, "-o", out, "--force")
    command = [sys.executable, reference / "tools/score.py", truth, out, "--targets", "breeze", "honest"]
    scored = subprocess.run(command, capture_output=True, text=True, check=False)
    print(scored.stdout, scored.stderr)
    verdict = scored.stderr.strip().splitlines()[-1]
    is_met = scored.returncode == 0 or all(it.startswith(AIM) for it in verdict.removeprefix("short: ").split("; "))

    limit_cm = tomllib.loads((reference / "targets.toml").read_text())["breeze"][AIM]["max"]
    found_cm = miss_cm(
        tomllib.loads((mission / "mission.toml").read_text()),
        json.loads((truth / "truth.json").read_text())["hops"]["hop_01"],
        json.loads((out / "hops/hop_01/landing/risk/site.json").read_text()),
    )
    aim = f"through air, the command misses its site by {found_cm:.1f} cm"
    conclude([("the scorer's other targets are met", is_met), (aim, found_cm <= limit_cm)])


if __name__ == "__main__":
    main()
