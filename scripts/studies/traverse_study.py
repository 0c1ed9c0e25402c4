"""Travels three scenes by every method, and fails if `risk` falls short. docs/companions/traverse.md has the table.

Usage: python3 -m scripts.studies.traverse_study OUT [--seeds 100]
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scripts.common.results import run_json

SCENES = ["plain", "steps", "boulders"]
ENDINGS = ["arrivals", "crashes", "dead_ends", "out_of_hops"]
LEAST_ARRIVALS = 0.88


def table_cells(tally: Any) -> list[str]:
    shares = ["{} ({:.0f}-{:.0f})".format(tally[name]["count"], *tally[name]["interval_pct"]) for name in ENDINGS]
    hops = "" if tally["mean_hops"] is None else f"{tally['mean_hops']:.1f}"
    hops += "" if tally["mean_hops_margin"] is None else f" ± {tally['mean_hops_margin']:.1f}"
    predicted = tally["predicted_crashes"]
    crashes = "{:.1f} ({}-{})".format(predicted["expected"], *predicted["interval"]) if predicted else ""
    return [f"`{tally['method']}`", *shares, hops, crashes]


def table_row(scene: str, tally: Any) -> str:
    return "| " + " | ".join([f"`{scene}`", *table_cells(tally)]) + " |"


def shortfalls(risk: Any, published: list[Any]) -> Iterator[str]:
    if risk["arrivals"]["count"] < LEAST_ARRIVALS * risk["seeds"]:
        yield "too few arrivals"
    low, high = risk["predicted_crashes"]["interval"]
    if not low <= risk["crashes"]["count"] <= high:
        yield "crashes outside the predicted interval"
    for other in published:
        if other["arrivals"]["interval_pct"][0] > 100 * risk["arrivals"]["count"] / risk["seeds"]:
            yield f"fewer arrivals than {other['method']}"
        if other["mean_hops"] is not None and other["mean_hops"] <= risk["mean_hops"]:
            yield f"no fewer hops than {other['method']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", default="100")
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    short = []
    for scene in SCENES:
        # The true ground has 4 cm cells, so the published methods gain nothing from finer pixels.
        options = ["--sensing", "truth", "--seeds", arguments.seeds, "--set", "project.size_px=420"]
        study = run_json(arguments.hopmap, "traverse", scene, "-o", arguments.out / scene, *options)
        risk, *published = study["tallies"]
        print(*(table_row(scene, tally) for tally in [risk, *published]), sep="\n", flush=True)
        short += [f"{scene}: {cause}" for cause in shortfalls(risk, published)]
    sys.exit("\n".join(short) or None)


if __name__ == "__main__":
    main()
