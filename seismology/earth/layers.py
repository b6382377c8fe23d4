"""Layered models of the crust and the top of the mantle."""

from dataclasses import dataclass
from pathlib import Path

from station.errors import InputError
from station.formats.tables import Row, read_table

_MANTLE_P_KM_S = 7.6
_DEEPEST_TOP_KM = 600
_MOST_LAYERS = 200


@dataclass(frozen=True, slots=True)
class Layer:
    """A layer of constant P and S velocity, from its top down to the next layer."""

    top_km: float
    p_km_s: float
    s_km_s: float


@dataclass(frozen=True, slots=True)
class LayeredModel:
    """A named velocity model: a stack of layers from the surface down."""

    name: str
    layers: tuple[Layer, ...]
    """The last is in the mantle. With none at all it is ak135."""

    @property
    def boundaries_km(self) -> list[float]:
        """The depths of the boundaries within the crust, and last that of the Moho."""
        if not self.layers:
            return [20.0, 35.0]
        moho_km = next(each.top_km for each in self.layers if each.p_km_s >= _MANTLE_P_KM_S)
        return [each.top_km for each in self.layers[1:] if each.top_km <= moho_km]


def _model(name: str, *layers: tuple[float, float, float]) -> LayeredModel:
    return LayeredModel(name, tuple(Layer(*each) for each in layers))


AK135 = _model("ak135")
# Flisa is from NORSAR Scientific Report 1-2005; the others are HYPOSAT's FESCAN and BAREY.
_BUILT_IN = (
    AK135,
    _model("barents", (0, 6.2, 3.58), (16, 6.7, 3.87), (41, 8.1, 4.576)),
    _model("fennoscandia", (0, 6.2, 3.58), (16, 6.7, 3.868), (40, 8.15, 4.705)),
    _model("flisa", (0, 6.2, 3.569), (20, 6.7, 3.857), (35, 8.15, 4.705)),
)
MODEL_NAMES = tuple(each.name for each in _BUILT_IN)


def find_model(name: str) -> LayeredModel:
    """Return the built-in model of this name, or read one from the CSV file of this name."""
    if model := next((each for each in _BUILT_IN if each.name == name.lower()), None):
        return model
    if not (path := Path(name)).exists():
        names = ", ".join(MODEL_NAMES)
        raise InputError(f"{name}: no such velocity model; name a CSV file or one of {names}")
    layers: list[Layer] = []
    for row in read_table(path, ["top_km", "vp_km_s", "vs_km_s"], optional=[]):
        layers.append(_layer(row, layers[-1] if layers else None))
    if not 2 <= len(layers) <= _MOST_LAYERS or not (
        layers[0].p_km_s < _MANTLE_P_KM_S <= layers[-1].p_km_s
    ):
        raise InputError(
            f"{path}: needs 2 to {_MOST_LAYERS} layers, the first in the crust and the last in "
            f"the mantle, where vp_km_s is at least {_MANTLE_P_KM_S}"
        )
    return LayeredModel(path.stem, tuple(layers))


def _layer(row: Row, above: Layer | None) -> Layer:
    layer = Layer(row.number("top_km"), row.number("vp_km_s"), row.number("vs_km_s"))
    if above is None and layer.top_km != 0:
        raise row.error("top_km", "0 for the first layer")
    if above is not None and not above.top_km < layer.top_km <= _DEEPEST_TOP_KM:
        raise row.error("top_km", f"more than the layer above's, and at most {_DEEPEST_TOP_KM}")
    if not 1 <= layer.p_km_s <= 11:
        raise row.error("vp_km_s", "from 1 to 11 km/s")
    if not 0.2 <= layer.s_km_s < layer.p_km_s:
        raise row.error("vs_km_s", "at least 0.2 km/s, and less than vp_km_s")
    return layer
