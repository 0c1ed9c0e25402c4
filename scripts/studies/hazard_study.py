"""What `risk` calls safe on fresh ground, half of it scanned, by the reference scorer; and the map's sigmas there.

Usage: python3 -m scripts.studies.hazard_study REFERENCE OUT [--seeds 121 140]

Each seed simulates two hops, with its own rocks, light and frames. The script fails if a site's true risk is over 3%,
if a band of claimed risk is too bold, or if two sigmas hold under 90% or over 99% of the map's errors.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from scripts.common.bands import band_checks
from scripts.common.grounds import scored, simulated
from scripts.common.height_errors import within_two_sigmas_pct
from scripts.common.results import conclude, run_json

MAX_SITE_RISK_PCT = 3.0
MAX_FALSE_SAFE_PCT = 0.2


def scored_hops(arguments: argparse.Namespace, seed: int) -> list[dict[str, Any]]:
    reference = arguments.reference
    folder = simulated(arguments.hopmap, reference, arguments.out, seed)
    mission, out = folder / "mission", folder / "out"
    run_json(arguments.hopmap, "run", mission, "-o", out, "--until", "map", "--set", 'methods=["risk"]')
    return scored(reference, folder, out)


def figures(hops: list[dict[str, Any]], name: str) -> list[float]:
    return [hop[f"risk.{name}"] for hop in hops if f"risk.{name}" in hop]


def print_row(label: str, hops: list[dict[str, Any]]) -> None:
    false_safe, site_risks = figures(hops, "false_safe_pct"), figures(hops, "site_risk_pct")
    print(
        f"{label:8} {len(hops)} hops, {len(site_risks)} with a site; found {np.mean(figures(hops, 'found_pct')):.0f}%;",
        f"falsely safe {np.mean(false_safe):.2f}%, at worst {max(false_safe):.1f}%,",
        f"over the limit in {sum(pct > MAX_FALSE_SAFE_PCT for pct in false_safe)};",
        f"worst true risk of the safe area {max(figures(hops, 'safe_risk_pct')):.2f}%,",
        f"of a site {max(site_risks):.1f}%",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=[121, 140], metavar=("FIRST", "LAST"))
    parser.add_argument("--hopmap", type=Path, default=Path("target/release/hopmap"))
    arguments = parser.parse_args()
    by_kind: dict[str, list[dict[str, Any]]] = {}
    for seed in range(arguments.seeds[0], arguments.seeds[1] + 1):
        kind = "lamp" if seed % 5 == 4 else "scanned" if seed % 2 else "invented"
        by_kind.setdefault(kind, []).extend(scored_hops(arguments, seed))
    every_hop = [hop for hops in by_kind.values() for hop in hops]
    for kind, hops in [*by_kind.items(), ("all", every_hop)]:
        print_row(kind, hops)
    worst_pct = max(figures(every_hop, "site_risk_pct"))
    checks = [(f"the worst site has a true risk of {worst_pct:.1f}%", worst_pct <= MAX_SITE_RISK_PCT)]
    folders = [arguments.out / f"ground_{seed}" for seed in range(arguments.seeds[0], arguments.seeds[1] + 1)]
    flags = ["--set", 'methods=["risk"]']
    tables = [run_json(arguments.hopmap, "compare", it / "mission", "-o", it / "out", *flags) for it in folders]
    checks += band_checks([row for table in tables for row in table["rows"] if row["method"] == "risk"])
    held_pct = np.array([within_two_sigmas_pct(folder / "out/map", folder / "truth") for folder in folders])
    for where, pct in zip(["between", "beside"], held_pct.T, strict=True):
        text = (
            f"{where} rocks two sigmas hold {pct.mean():.1f}% of the errors, from {pct.min():.1f} to {pct.max():.1f}%"
        )
        checks.append((text, 90 <= pct.mean() <= 99))
    conclude(checks)


if __name__ == "__main__":
    main()
