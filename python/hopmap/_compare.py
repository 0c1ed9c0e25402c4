"""The methods side by side, as columns."""

import json
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from hopmap._calls import AnyPath
from hopmap._errors import HopmapError, InputError
from hopmap._settings import pairs

_WRONG_CALL = 2


@dataclass(frozen=True)
class Comparison:
    """Two tables, as lists by the names of their columns, which `pandas.DataFrame` takes. A gap is None."""

    rows: dict[str, list[Any]]
    """One method after one hop, as in `compare.csv`."""
    summary: dict[str, list[Any]]
    """Means and paired differences with their intervals, as in `summary.csv`."""


def compare(
    mission: AnyPath | None,
    out: AnyPath,
    *,
    methods: Iterable[str] = ("risk", "protrusion", "normals"),
    sweep: Mapping[str, Iterable[float | str]] | None = None,
    truth: AnyPath | None = None,
    pipeline: AnyPath | None = None,
    set: Mapping[str, object] | None = None,
) -> Comparison:
    """Compares the methods as `hopmap compare` does, and writes the same files.

    Args:
        mission: A folder, an archive or a video. None takes the mission that `out` keeps, without its frames.
        out: The output folder.
        methods: The methods to show.
        sweep: The values to try for each setting, such as `{"select.sigmas": [1, 2, 3]}`.
        truth: The folder of the true ground; by default `truth` beside the mission, if that is there.
        pipeline: `default`, `quick`, `published`, or a file.
        set: Settings of the mission or of a stage.
    """
    flags = [f"--methods={methods if isinstance(methods, str) else ','.join(methods)}"]
    flags += [f"--sweep={key}={','.join(map(str, values))}" for key, values in (sweep or {}).items()]
    flags += [f"--set={key}={value}" for key, value in pairs(set or {})]
    paths = {"out": out, "truth": truth, "pipeline": pipeline}
    flags += [f"--{name}={os.fspath(path)}" for name, path in paths.items() if path is not None]
    call = [sys.executable, "-m", "hopmap", "compare", "--json", "--quiet", *flags, "--"]
    done = subprocess.run(
        call + ([] if mission is None else [os.fspath(mission)]), capture_output=True, encoding="utf-8"
    )
    if not done.stdout:
        errors = [line.removeprefix("error: ") for line in done.stderr.splitlines() if line.startswith("error: ")]
        raise (InputError if done.returncode == _WRONG_CALL else HopmapError)("\n".join(errors) or done.stderr)
    printed = json.loads(done.stdout)
    return Comparison(*(_columns(printed[table], list(sweep or ())) for table in ("rows", "summary")))


def _columns(rows: list[dict[str, Any]], swept: list[str]) -> dict[str, list[Any]]:
    flat = []
    for row in rows:
        values = dict(zip(swept, map(_number_or_text, (row["value"] or "").split(",")), strict=False))
        overlaps = {f"overlap_{method}_pct": pct for method, pct in row.get("overlap_pct", {}).items()}
        flat.append(values | {key: row[key] for key in row if key not in ("value", "overlap_pct", "bands")} | overlaps)
    return {name: [row.get(name) for row in flat] for name in {name: None for row in flat for name in row}}


def _number_or_text(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
