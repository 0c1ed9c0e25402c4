"""The choice of a hop, and what speaks against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Doubt:
    """What one check found amiss with a hop."""

    code: str
    """A stable name, such as `lens_corrected`. The manual's page on troubleshooting lists them."""
    figure: float
    """The size of what was found, in the unit that the manual gives for the code."""
    finding: str
    advice: str
    withholds_command: bool
    """Whether it makes a command unsafe, so that no choice has a site."""


@dataclass(frozen=True, eq=False)
class Site:
    """A place to land, and the launch that reaches it."""

    place_m: NDArray[np.float64]
    """The x, y and z of the ground."""
    heading_deg: float
    """Anticlockwise from +x."""
    launch_angle_deg: float
    """Above the horizontal."""
    speed_mps: float
    distance_m: float
    """The level distance from the launch."""
    risk: float | None
    """The chance, 0 to 1, that the first contact is on a hazard or on unseen ground; from the method `risk` only."""


@dataclass(frozen=True, eq=False)
class Choice:
    """One method's choice of the next hop."""

    method: str
    """`risk`, `protrusion` or `normals`."""
    launch_from_m: NDArray[np.float64]
    """The centre of mass at the launch."""
    site: Site | None
    """None if no site is safe."""
    reason: str | None
    """Why there is no site."""
    warnings: list[str]
    """What the data leaves open."""


def choice_from(parts: dict[str, Any]) -> Choice:
    site = parts["site"] and Site(**parts["site"] | {"place_m": np.array(parts["site"]["place_m"])})
    return Choice(parts["method"], np.array(parts["launch_from_m"]), site, parts["reason"], parts["warnings"])
