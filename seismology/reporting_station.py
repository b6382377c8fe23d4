"""An array or a single station, as a source of onsets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, mode

from seismology.corrections import Corrections
from seismology.detection.model import Detection
from seismology.earth.sphere import Points
from seismology.events import Onset, Place
from seismology.magnitudes import AmplitudeMeter, Fetch
from seismology.responses import Responses
from station.metadata.geometry import Sensor, aperture_km

# The ground under an array bends what it sees, and less so the wider the array is. This standard
# error in each part of the slowness vector is fitted to the ISC's back-azimuths at seven arrays.
_BIAS_S_KM_AT_1_KM, _BIAS_EXPONENT = 0.048, -0.7
_BIAS_LIMITS_S_KM = (0.007, 0.06)
_USUAL_TIME_ERROR_S = 0.3
_LEAST_TIME_ERROR_S = 0.1


def slowness_bias_s_km(aperture_km: float) -> float:
    """Return the standard error that the ground adds to each part of an array's slowness vector."""
    least, most = _BIAS_LIMITS_S_KM
    return float(
        min(max(_BIAS_S_KM_AT_1_KM * (aperture_km or 1e-3) ** _BIAS_EXPONENT, least), most)
    )


@dataclass(frozen=True, slots=True)
class ReportingStation:
    """An array or a single site as events see it: its centre, size and sites."""

    place: Place
    aperture_km: float
    sites: frozenset[str]
    networks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, name: str, sensors: Sequence[Sensor]) -> "ReportingStation":
        """Make a station at the centre of some sensors' sites."""
        sites = list({sensor.channel.site: sensor for sensor in sensors}.values())
        points = Points.at([s.latitude_deg for s in sites], [s.longitude_deg for s in sites])
        latitude_deg, longitude_deg = Points.under(points.up.mean(axis=0)).coordinates()
        place = Place(
            name,
            round(latitude_deg, 5),
            round(longitude_deg, 5),
            round(fmean(sensor.elevation_m for sensor in sites)),
            mode(sensor.channel.network for sensor in sites),
        )
        codes = (
            frozenset(s.channel.site for s in sites),
            frozenset(s.channel.network for s in sites),
        )
        return cls(place, aperture_km(sites), *codes)

    def meter(
        self, sensors: Sequence[Sensor], responses: Responses, fetch: Fetch
    ) -> AmplitudeMeter:
        """Return an amplitude meter for this station, given the sensors of a whole inventory."""
        own = [sensor for sensor in sensors if sensor.channel.site in self.sites]
        # A site of the same code in another network may be anywhere.
        ours = [sensor for sensor in own if sensor.channel.network in self.networks]
        return AmplitudeMeter(ours or own, responses, fetch)

    def onset(self, found: Detection, corrections: Corrections | None = None) -> Onset:
        """Turn a detection into an onset, whose errors cover the bias that is not corrected."""
        onset = self._uncorrected(found)
        if corrections is None:
            return onset
        corrected = corrections.applied(onset, found.slowness_error_s_km or 0)
        has_table = corrected.slowness_error_s_km != onset.slowness_error_s_km
        return replace(corrected, bias_share=0) if has_table else corrected

    def _uncorrected(self, found: Detection) -> Onset:
        bias_s_km = slowness_bias_s_km(self.aperture_km)
        bias_deg = math.degrees(bias_s_km / max(found.slowness_s_km or 0, 1e-4))
        error_s_km = math.hypot(bias_s_km, found.slowness_error_s_km or bias_s_km / 3)
        return Onset(
            self.place,
            found.time_ns,
            found.phase,
            max(found.time_error_s or _USUAL_TIME_ERROR_S, _LEAST_TIME_ERROR_S),
            found.backazimuth_deg,
            min(math.hypot(bias_deg, found.backazimuth_error_deg or bias_deg / 3), 120),
            found.slowness_s_km,
            error_s_km,
            found.snr,
            bias_share=round((bias_s_km / error_s_km) ** 2, 2),
        )
