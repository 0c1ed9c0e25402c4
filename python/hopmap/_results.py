"""What a run left in its folder. Clouds and rasters are read when they are asked for."""

import json
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopmap._arrays import Cloud, Raster, cloud_from, raster_from
from hopmap._choices import Aim, Choice, Doubt, Site, aim_from, choice_from
from hopmap._native import Folder


@dataclass(frozen=True, eq=False)
class Hop:
    """What became of one hop. Its arrays have a row for each posed frame, and none before the `align` stage."""

    name: str
    failure: str | None
    """The stage that refused the hop, and why."""
    frames_used: int
    """The number of frames with a pose."""
    is_aligned: bool
    """Whether the hop is joined to the first. If not, dead reckoning placed it, and it is not in the map."""
    scale_sigma_pct: float | None
    doubts: list[Doubt]
    """All that the checks found amiss."""
    touchdown_m: NDArray[np.float64] | None = field(repr=False)
    """The centre of mass at touchdown."""
    choices: list[Choice] = field(repr=False)
    """Each method's choice of the hop after this one. The first is the recommended one."""
    frames: list[str] = field(repr=False)
    """The names of the posed frames' files."""
    times_s: NDArray[np.float64] = field(repr=False)
    """N times; NaN for a frame without one."""
    positions_m: NDArray[np.float64] = field(repr=False)
    """N x 3: the camera's centres."""
    rotations: NDArray[np.float64] = field(repr=False)
    """N x 3 x 3: `site_from_camera`. The camera's axes are x right, y down and z forward."""
    _folder: Folder = field(repr=False)
    turn_deg: float | None = field(default=None, repr=False)
    """Where a frame at rest has a pose: the turn to the left that brings the camera onto the recommended heading."""

    def cloud(self) -> Cloud:
        """Reads the hop's dense cloud."""
        return cloud_from(self._folder.cloud(self.name))

    def safe_mask(self, method: str) -> Raster[np.uint8]:
        """Whether the method finds it safe to aim at each place after this hop: 1 yes, 0 no, 255 not seen."""
        return raster_from(self._folder.safe_mask(self.name, method), np.uint8)

    def ground_mask(self, method: str) -> Raster[np.uint8]:
        """Whether the method finds the ground fit to land on: 1 yes, 0 no, 255 not seen."""
        return raster_from(self._folder.ground_mask(self.name, method), np.uint8)


class Map:
    """All aligned hops, merged. Asking for what the run did not make raises an `InputError` that says why."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @cached_property
    def elevation(self) -> Raster[np.float32]:
        """The ground's height in metres; NaN where it was not seen."""
        return raster_from(self._folder.elevation_m(), np.float32)

    @cached_property
    def elevation_sigma(self) -> Raster[np.float32]:
        """One sigma of that height, in metres."""
        return raster_from(self._folder.elevation_sigma_m(), np.float32)

    @cached_property
    def slope(self) -> Raster[np.float32]:
        """The ground's slope in degrees."""
        return raster_from(self._folder.slope_deg(), np.float32)

    @cached_property
    def orthoimage(self) -> Raster[np.uint8]:
        """Red, green, blue and alpha over the same ground, maybe in finer cells. Alpha is 0 where it was not seen."""
        return raster_from(self._folder.orthoimage(), np.uint8, 4)

    def cloud(self) -> Cloud:
        """Reads the merged cloud."""
        return cloud_from(self._folder.merged_cloud())


@dataclass(frozen=True, eq=False)
class Results:
    """The outcome of a run. If a later run changes the folder, what was not yet read from it raises an error."""

    path: Path
    """The output folder."""
    is_metric: bool
    """Whether lengths are metres. Otherwise the scale is arbitrary, and no hop is chosen."""
    hops: list[Hop]
    warnings: list[str] = field(repr=False)
    """What the command would have warned of. A stored folder keeps only the hops' doubts."""
    map: Map = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    """The contents of `summary.json`, which has every figure."""
    _folder: Folder = field(repr=False)

    @property
    def recommended(self) -> Choice | None:
        """The recommended choice after the last hop, with its warnings; None if none was made after that hop."""
        return self.hops[-1].choices[0] if self.hops and self.hops[-1].choices else None

    @property
    def next_hop(self) -> Site | None:
        """The command for the next hop. None means do not hop: `recommended`, or the last hop's `failure`, says why."""
        return self.recommended.site if self.recommended else None

    def aim_at(self, x_m: float, y_m: float) -> Aim:
        """What would come of aiming at this place after the last hop."""
        return aim_from(self._folder.aim_at(x_m, y_m))

    def try_command(self, heading_deg: float, speed_mps: float) -> Aim:
        """The same for a command, which is flown at the hopper's launch angle."""
        return aim_from(self._folder.try_command(heading_deg, speed_mps))

    def export(self, to: str, path: str | PathLike[str] | None = None, *, force: bool = False) -> list[Path]:
        """Exports the folder to `gltf`, `obj`, `gis`, `colmap` or `tum`, and returns the files written.

        `path` is a folder or a mesh's file, and by default `export` in the output folder. Without `force`, a file that
        holds something else is not replaced.
        """
        files, told = self._folder.export(to, path, force)
        for warning in told:
            warnings.warn(warning, stacklevel=2)
        return files


def results_from(path: str | PathLike[str], folder: Folder) -> Results:
    parts, poses = folder.results(), folder.trajectory()
    hops = [_hop_from(hop, [pose for pose in poses if pose["hop"] == hop["name"]], folder) for hop in parts["hops"]]
    summary = json.loads(folder.summary_json())
    return Results(Path(path).absolute(), parts["is_metric"], hops, parts["warnings"], Map(folder), summary, folder)


def _hop_from(parts: dict[str, Any], poses: list[dict[str, Any]], folder: Folder) -> Hop:
    def column(key: str, *shape: int) -> NDArray[np.float64]:
        return np.array([pose[key] for pose in poses], np.float64).reshape(-1, *shape)

    converted: dict[str, Any] = {
        "doubts": [Doubt(**doubt) for doubt in parts["doubts"]],
        "choices": [choice_from(choice) for choice in parts["choices"]],
        "touchdown_m": parts["touchdown_m"] and np.array(parts["touchdown_m"]),
    }
    return Hop(
        **parts | converted,
        frames=[pose["frame"] for pose in poses],
        times_s=column("time_s"),
        positions_m=column("position_m", 3),
        rotations=column("site_from_camera", 3, 3),
        _folder=folder,
    )
