"""What one three-component station finds in simulated noise, and of simulated earthquakes.

python -m benchmarks.polarisation [HOURS]
"""

import sys
from random import Random

from seismology.association.lone import from_pair
from seismology.earth.layers import find_model
from seismology.earth.sphere import wrap_deg
from seismology.earth.travel_times import travel_times
from seismology.events import KM_PER_DEG
from seismology.polarisation import find_pairs
from seismology.reporting_station import ReportingStation
from seismology.settings import Region
from sim.ground import GroundMotion, SimulatedEvent
from sim.soak.run import START_NS
from station.metadata.arces import arces_sensors
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS


def main() -> None:
    hours = int(sys.argv[1]) if len(sys.argv) > 1 else 24
    sensors, times = arces_sensors()[:3], travel_times(find_model("barents"))
    arguments = sensors, ReportingStation.of("A0", sensors).place, Region(), times, 0
    noise, false_count = GroundMotion(sensors, 1), 0
    for start_ns in range(START_NS, START_NS + hours * HOUR_NS, HOUR_NS):
        false_count += len(find_pairs(noise.blocks(start_ns, start_ns + HOUR_NS), *arguments))
    print(f"{false_count} pairs in {hours} h of noise")
    random, found_count, near_count = Random(1), 0, 0
    for seed in range(100):
        event = SimulatedEvent(
            START_NS + MINUTE_NS, random.uniform(0, 360), random.uniform(40, 380), 2
        )
        blocks = GroundMotion(sensors, seed, [event]).blocks(START_NS, START_NS + 3 * MINUTE_NS)
        for p, s in find_pairs(blocks, *arguments):
            if abs(p.time_ns - event.p_time_ns) < SECOND_NS and (
                found := from_pair(p, s, times, 0)
            ):
                found_count += 1
                error_km = found.arrivals[0].distance_deg * KM_PER_DEG - event.distance_km
                turn_deg = wrap_deg((p.backazimuth_deg or 0) - event.backazimuth_deg)
                near_count += abs(error_km) < 0.15 * event.distance_km and abs(turn_deg) < 10
    print(f"{found_count} of 100 earthquakes found, {near_count} within 15 % and 10 degrees")


if __name__ == "__main__":
    main()
