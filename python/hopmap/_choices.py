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
    expected_risk: float | None = None
    """The same with all that is unknown of the launch point. This is the risk to go by."""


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
    max_risk: float | None = None
    """The limit of the risk, 0 to 1; from the method `risk` only."""
    is_within_limit: bool | None = None
    """Whether the site's expected risk is within that limit. A site that is not should not be flown as it is."""


@dataclass(frozen=True, eq=False)
class Aim:
    """What would come of aiming at a place, or of a command."""

    site: Site | None
    """None where no launch reaches the place."""
    is_safe: bool
    """Whether it is safe to aim there from the launch point, as the safe mask says."""
    is_within_limit: bool
    """Whether it is safe, and its expected risk is within the limit too."""
    reason: str | None
    """Why it is not safe."""


def _with(parts: dict[str, Any], **converted: object) -> dict[str, Any]:
    return parts | converted


def _site_from(parts: dict[str, Any] | None) -> Site | None:
    return Site(**_with(parts, place_m=np.array(parts["place_m"]))) if parts else None


def choice_from(parts: dict[str, Any]) -> Choice:
    return Choice(**_with(parts, site=_site_from(parts["site"]), launch_from_m=np.array(parts["launch_from_m"])))


def aim_from(parts: dict[str, Any]) -> Aim:
    return Aim(**_with(parts, site=_site_from(parts["site"])))
