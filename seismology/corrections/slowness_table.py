"""An array's bias and scatter, on a square grid over the slowness vectors that it measures."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple

from pydantic import Field

from seismology.events import KnownBias, Onset

WIDEST_ERROR_DEG = 120.0
"""With this error a back-azimuth already says nothing."""

_Bias = Annotated[float, Field(ge=-2, le=2)]
_Scatter = Annotated[float, Field(gt=0, le=100)]


class SlownessNode(NamedTuple):
    """What is known at one point of the grid."""

    east_steps: int
    north_steps: int
    east_s_km: _Bias
    north_s_km: _Bias
    """This and the one before are what the array adds to the true vector."""
    along_s_km: _Scatter
    across_s_km: _Scatter
    """The standard errors that are left, along the corrected vector and across it."""
    trust: Annotated[float, Field(ge=0, le=1)]
    """The share of the node's values that is used. It grows with the readings nearby."""


@dataclass(frozen=True)
class SlownessTable:
    """The nodes that have readings nearby. Elsewhere the table corrects nothing."""

    count: Annotated[int, Field(ge=0)]
    """How many readings it was fitted to."""
    step_s_km: Annotated[float, Field(ge=1e-4, le=1)]
    uncorrected_s_km: _Scatter
    """The standard error of the array's directions as they are measured."""
    nodes: tuple[SlownessNode, ...]

    @cached_property
    def _by_steps(self) -> dict[tuple[int, int], SlownessNode]:
        return {(node.east_steps, node.north_steps): node for node in self.nodes}

    def applied(self, onset: Onset, measured_error_s_km: float = 0) -> Onset:
        """Return an onset with its direction's bias, and with the errors that are then left."""
        if onset.backazimuth_deg is None or not onset.slowness_s_km:
            return onset
        near = self._around(*slowness_vector(onset.backazimuth_deg, onset.slowness_s_km))
        correction = replace(
            onset.correction or KnownBias(),
            east_s_km=sum(share * node.east_s_km for share, node in near),
            north_s_km=sum(share * node.north_s_km for share, node in near),
        )
        onset = replace(onset, correction=correction)
        size_s_km = onset.direction[1] or 0.0
        # As far as the table knows nothing, the onset keeps the bias that was assumed for it, or
        # gets the array's own if that is larger.
        unknown = max(1 - sum(share for share, _ in near), 0)
        wide_s_km = max(onset.slowness_error_s_km, self.uncorrected_s_km)
        wide_deg = max(onset.backazimuth_error_deg, _angle_deg(self.uncorrected_s_km, size_s_km))
        along = sum(share * node.along_s_km**2 for share, node in near)
        across = sum(share * _angle_deg(node.across_s_km, size_s_km) ** 2 for share, node in near)
        return replace(
            onset,
            slowness_error_s_km=max(math.sqrt(along + unknown * wide_s_km**2), measured_error_s_km),
            backazimuth_error_deg=max(
                math.sqrt(across + unknown * wide_deg**2),
                _angle_deg(measured_error_s_km, size_s_km),
            ),
        )

    def _around(self, east_s_km: float, north_s_km: float) -> list[tuple[float, SlownessNode]]:
        """Return the nodes at the corners of a vector's cell, each with its share."""
        east, north = east_s_km / self.step_s_km, north_s_km / self.step_s_km
        return [
            ((1 - abs(east - column)) * (1 - abs(north - row)) * node.trust, node)
            for column in (math.floor(east), math.floor(east) + 1)
            for row in (math.floor(north), math.floor(north) + 1)
            if (node := self._by_steps.get((column, row)))
        ]


def slowness_vector(backazimuth_deg: float, slowness_s_km: float) -> tuple[float, float]:
    """Return the east and north parts of the vector that points to the source."""
    angle = math.radians(backazimuth_deg)
    return slowness_s_km * math.sin(angle), slowness_s_km * math.cos(angle)


def _angle_deg(across_s_km: float, size_s_km: float) -> float:
    return min(math.degrees(across_s_km / max(size_s_km, 1e-6)), WIDEST_ERROR_DEG)
