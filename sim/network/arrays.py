"""The four arrays.

The places of FINES and HFS are from the station tables of Sandia's Geophysical Monitoring System
(SNL-GMS/GMS-PI21-OPEN). Their channels and gains are made up: one vertical at each site.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from sim.digitizers.digitizer import Digitizer
from sim.digitizers.kinds import DigitizerKind, fit_digitizers
from station.channels import ChannelId
from station.metadata.arces import arces_sensors
from station.metadata.geometry import Sensor
from station.metadata.spits import spits_sensors

INTERRUPTED = "FINES"
"""The array whose link the demo's outage cuts."""

_KINDS = {"ARCES": DigitizerKind.NANOMETRICS_SERIAL}
_KEYS_AT_THE_NDC = {"SPITS": "gather_p_snr = 30\n"}
_NM_PER_COUNT = 0.018
# site: latitude, longitude, elevation in m
_FINES = {
    "FIA0": (61.4436, 26.0771, 150.0),
    "FIA1": (61.4444, 26.0793, 138.0),
    "FIA2": (61.4412, 26.0737, 162.0),
    "FIA3": (61.4447, 26.0716, 153.0),
    "FIB1": (61.4441, 26.0845, 165.0),
    "FIB2": (61.4391, 26.0818, 159.0),
    "FIB3": (61.4394, 26.0706, 176.0),
    "FIB4": (61.4436, 26.065, 158.0),
    "FIB5": (61.4467, 26.0711, 143.0),
    "FIB6": (61.4469, 26.0808, 147.0),
    "FIC1": (61.4384, 26.0595, 158.0),
    "FIC2": (61.4488, 26.0612, 154.0),
    "FIC3": (61.4527, 26.0772, 133.0),
    "FIC4": (61.4489, 26.0899, 145.0),
    "FIC5": (61.4397, 26.0917, 161.0),
    "FIC6": (61.4346, 26.076, 159.0),
}
_HFS = {
    "HFA0": (60.141965, 13.684988, 274.9),
    "HFA1": (60.144449, 13.684584, 294.4),
    "HFA2": (60.140567, 13.680606, 301.9),
    "HFA3": (60.140466, 13.689584, 265.9),
    "HFB1": (60.148188, 13.682351, 323.8),
    "HFB2": (60.142126, 13.67294, 341.7),
    "HFB3": (60.137039, 13.682041, 271.9),
    "HFB4": (60.138456, 13.694303, 266.2),
    "HFB5": (60.146693, 13.696394, 268.9),
    "HFC2": (60.133474, 13.69449, 296.7),
}


def _verticals(network: str, sites: dict[str, tuple[float, float, float]]) -> list[Sensor]:
    return [
        Sensor(
            ChannelId(network, site, "", "BHZ"), *place, Fraction(40), nm_per_count=_NM_PER_COUNT
        )
        for site, place in sites.items()
    ]


def network_arrays() -> dict[str, list[Sensor]]:
    """Return the sensors of SPITS, ARCES, FINES and HFS, by the array's name."""
    return {
        "SPITS": spits_sensors(),
        "ARCES": arces_sensors(),
        "FINES": _verticals("FN", _FINES),
        "HFS": _verticals("UP", _HFS),
    }


def network_digitizers(name: str, sensors: Sequence[Sensor]) -> list[Digitizer]:
    """Make the digitizers of one of the network's arrays."""
    rates_hz = {sensor.channel: sensor.rate_hz for sensor in sensors}
    return fit_digitizers(_KINDS.get(name, DigitizerKind.GURALP_SERIAL), rates_hz)


def network_toml(arrays: Mapping[str, Sequence[Sensor]], inventory: str, keys: str = "") -> str:
    """Return the tables of the NDC that receives some arrays, with `keys` in each station's.

    In `inventory`, `{}` stands for the array's name.
    """
    text = '[events]\nmodel = "fennoscandia"\n'
    for name, sensors in arrays.items():
        text += f'\n[[station]]\nname = "{name}"\nnetwork = "{sensors[0].channel.network}"\n'
        text += f'inventory = "{inventory.format(name)}"\n{keys}{_KEYS_AT_THE_NDC.get(name, "")}'
    return text
