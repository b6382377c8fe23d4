"""The directions in which a sensor is tapped."""

from enum import StrEnum

import numpy as np

from station.errors import InputError


class TapDirection(StrEnum):
    """The way in which a tap sends the sensor."""

    DOWN = "down"
    UP = "up"
    NORTH = "north"
    SOUTH = "south"
    EAST = "east"
    WEST = "west"

    @property
    def vector(self) -> tuple[float, float, float]:
        """Its north, east and upward parts."""
        north, east, up = (
            float(self.value == forth) - float(self.value == back)
            for forth, back in (("north", "south"), ("east", "west"), ("up", "down"))
        )
        return north, east, up

    @property
    def instruction(self) -> str:
        """What the engineer is to do."""
        if self is TapDirection.DOWN:
            return "Tap straight DOWN on top of the sensor"
        if self is TapDirection.UP:
            return "Snatch a weight UP off the sensor"
        side = next(e for e in TapDirection if np.dot(e.vector, self.vector) < 0)
        return f"Tap the sensor's {side} side, towards the {self.upper()}"


def parse_order(text: str, channel_count: int) -> list[TapDirection]:
    """Read a list of directions. A lone vertical needs only the one that is up or down."""
    try:
        order = [TapDirection(word) for word in text.lower().replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--order: {text!r} may hold only {', '.join(TapDirection)}") from None
    order = [each for each in order if channel_count == 3 or each.vector[2]]
    if len(order) != channel_count or len({np.argmax(np.abs(e.vector)) for e in order}) < len(
        order
    ):
        raise InputError("--order: give one direction along each axis, as in down,north,east")
    return order
