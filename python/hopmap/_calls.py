"""Running a mission, opening a folder and choosing a site."""

import os
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hopmap import _native
from hopmap._choices import Choice, choice_from
from hopmap._errors import InputError
from hopmap._progress import Progress, show
from hopmap._results import Results, results_from
from hopmap._settings import pairs

AnyPath = str | PathLike[str]


def run(
    mission: AnyPath | None,
    out: AnyPath,
    *,
    pipeline: AnyPath | None = None,
    set: Mapping[str, object] | None = None,
    hops: str | Iterable[str] = (),
    start_at: str | None = None,
    until: str | None = None,
    force: bool = False,
    threads: int | None = None,
    memory_mb: int | None = None,
    progress: bool | Callable[[Progress], object] = True,
) -> Results:
    """Processes a mission as `hopmap run` does, and reuses each stage that is still current.

    A hop that cannot be reconstructed, or a choice without a safe site, is part of the results and raises nothing.
    Other threads run meanwhile. Ctrl-C lets the stages in work end, and the next run goes on from there; a second
    Ctrl-C does not wait for them.

    Args:
        mission: A folder, an archive or a video. None takes the mission that `out` keeps, without its frames.
        out: The output folder.
        pipeline: `default`, `quick`, `published`, `photos`, or a file.
        set: Settings of the mission or of a stage, such as `{"hopper.max_slope_deg": 15}`.
        hops: The hops to reconstruct; all by default.
        start_at: The first stage to redo. The earlier ones are kept as they are.
        until: The last stage.
        force: Whether to redo stages that are current.
        threads: One for each core by default. The results are the same at any count.
        memory_mb: The memory that the hops in work may take together.
        progress: Whether to print each stage and warning to standard error, or a function to call with them. It is
            called on this thread, and an exception from it stops the run.

    Raises:
        InputError: The mission or a setting is unusable.
        HopmapError: Something else failed, such as a write to a full disk.
    """
    for name, count in [("threads", threads), ("memory_mb", memory_mb)]:
        if count is not None and count < 1:
            raise InputError(f"{name} must be at least 1, not {count}")
    listener = progress if callable(progress) else show if progress else None

    def tell(*fields: Any) -> None:
        if listener is not None:
            listener(Progress(*fields))

    options = {
        "mission": _path(mission),
        "out": _path(out),
        "pipeline": _path(pipeline),
        "settings": list(pairs(set or {})),
        "hops": [hops] if isinstance(hops, str) else list(hops),
        "start_at": start_at,
        "until": until,
        "force": bool(force),
        "threads": threads or 0,
        "memory_mb": memory_mb,
    }
    return results_from(out, _native.run(options, tell))


def open(out: AnyPath) -> Results:
    """Reads an output folder of this release or an earlier one. It writes nothing, and needs no frames.

    Raises:
        InputError: This is no output folder, or the last run in it did not end.
    """
    return results_from(out, _native.Folder(out))


def site(
    points_m: ArrayLike | AnyPath,
    *,
    at_m: ArrayLike,
    goal_m: ArrayLike | None = None,
    mission: AnyPath | None = None,
    pipeline: AnyPath | None = None,
    set: Mapping[str, object] | None = None,
    out: AnyPath | None = None,
) -> list[Choice]:
    """Chooses a hop on any ground, as `hopmap site` does, and returns each method's choice, the recommended first.

    Args:
        points_m: N x 3 points with z up, of which those that are not finite are left out. It may also be the path of a
            cloud, a mesh or an elevation model.
        at_m: The x and y of the hopper.
        goal_m: The x and y to head for, in place of the mission's goal.
        mission: A `mission.toml`, or its folder, for gravity and the hopper. Without it, `set` must give them.
        pipeline: The name or the file of the pipeline whose methods are used.
        set: Settings, as for `run`.
        out: A folder that gets each method's rasters and picture.

    Raises:
        InputError: A setting is unusable, or there is no ground where the hopper stands.
    """
    file = os.fspath(points_m) if isinstance(points_m, str | PathLike) else None
    points = np.empty((0, 3)) if file is not None else np.ma.filled(np.ma.asarray(points_m, np.float64), np.nan)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"points_m must be N x 3, not of the shape {points.shape}")
    if mission is not None and os.path.isdir(mission):
        mission = os.path.join(mission, "mission.toml")
    options = {
        "file": file,
        "mission": _path(mission),
        "at_m": _place("at_m", at_m),
        "goal_m": None if goal_m is None else _place("goal_m", goal_m),
        "pipeline": _path(pipeline),
        "settings": list(pairs(set or {})),
        "out": _path(out),
    }
    return [choice_from(choice) for choice in _native.site(options, points.tobytes())]


def _path(path: AnyPath | None) -> str | None:
    return None if path is None else os.fspath(path)


def _place(name: str, place_m: ArrayLike) -> list[float]:
    numbers = np.asarray(place_m, np.float64)
    if numbers.shape != (2,):
        raise InputError(f"{name} must be an x and a y, not {place_m!r}")
    return [float(number) for number in numbers]
