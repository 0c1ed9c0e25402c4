"""The bands of claimed risk in the rows of `hopmap compare`, against the true risks."""

from typing import Any

import numpy as np

BANDS_PCT = [0.1, 1.0, 5.0, 20.0]


def band_means(rows: list[Any], under_pct: float, all_seen: list[bool]) -> tuple[int, float, float]:
    bands = [band for row in rows for band in row.get("bands", []) if band["under_pct"] == under_pct]
    bands = [band for band in bands if band["is_all_seen"] in all_seen]
    counts = [band["aim_points"] for band in bands]
    claimed, true = (np.average([band[key] for band in bands], weights=counts) for key in ("claimed_pct", "true_pct"))
    return sum(counts), float(claimed), float(true)


def band_checks(rows: list[Any]) -> list[tuple[str, bool]]:
    checks = []
    for under_pct in BANDS_PCT:
        (count, claimed, true), (all_count, all_claimed, all_true) = (
            band_means(rows, under_pct, all_seen) for all_seen in ([True], [True, False])
        )
        print(
            f"| {under_pct} | {count} | {claimed:.3f} | {true:.3f} | {all_count} | {all_claimed:.3f} | {all_true:.3f} |"
        )
        is_met = true <= claimed and all_true <= all_claimed and (under_pct <= 1 or true >= claimed / 3)
        checks.append((f"claims under {under_pct}%", is_met))
    return checks
