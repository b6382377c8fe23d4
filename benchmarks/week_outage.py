"""SPITS in virtual time, on the real disk: a long outage of its VSAT link, and the back-fill.

python -m benchmarks.week_outage [DAYS]      (seven days need 7 GB of temporary disk)
"""

import logging
import os
import sys
import tempfile
from pathlib import Path
from random import Random

import numpy as np
import obspy

from benchmarks.measuring import memory_mb, spits_noise
from sim.digitizers.kinds import DigitizerKind, fit_digitizers
from sim.noise import SeededNoise
from sim.soak.run import START_NS
from sim.virtual.machines import FINE_TICK_NS
from sim.virtual.world import World, WorldPlan
from station.cd11.data import DataBody
from station.cd11.frame import Frame
from station.channels import ChannelId
from station.metadata.spits import spits_sensors
from station.times import HOUR_NS, MINUTE_NS, SECOND_NS

_RATE_HZ = 80


def main(days: float = 7) -> None:
    logging.disable()
    noise = spits_noise()
    digitizers = fit_digitizers(
        DigitizerKind.GURALP_SCREAM, {each.channel: each.rate_hz for each in spits_sensors()}
    )
    with tempfile.TemporaryDirectory() as folder:
        plan = WorldPlan(digitizers, noise.blocks, START_NS, step_s=5, folder=Path(folder))
        world = World(plan, Random(1))
        world.station.tick_ns = FINE_TICK_NS
        world.start()
        world.run(600)
        _outage(world, days)
        _backfill(world)
        world.drain()
        sent = sum(unit.samples_sent for unit in digitizers)
        archived = sum(
            _check(noise, world.ndc.settings.archive, each.channel) for each in spits_sensors()
        )
    print(f"{sent:,} samples sent; {archived:,} archived once, in order and with the right values")
    sys.exit(sent != archived)


def _outage(world: World, days: float) -> None:
    (link,) = world.routes.values()
    link.cut(silently=True)
    assert world.station.host is not None
    world.station.host.tick_ns = 5 * SECOND_NS
    for day in np.arange(0, days):
        world.run(min(1, days - day) * 86_400)
        buffer_mb, memory = world.station.core.store.used_bytes / 1e6, memory_mb(os.getpid())
        print(f"day {day + 1:g}: buffer {buffer_mb:,.0f} MB, memory {memory:.1f} MB", flush=True)
    world.station.host.tick_ns = FINE_TICK_NS
    link.restore()


def _backfill(world: World) -> None:
    start_ns, waiting = world.scheduler.now_ns, world.frames_waiting
    numbers: list[int] = []
    delays_s: list[float] = []

    def note(frame: Frame) -> None:
        numbers.append(frame.sequence)
        body = DataBody.decode(frame.body)
        if body.start_ns > start_ns + MINUTE_NS:
            delays_s.append((world.scheduler.now_ns - body.start_ns - body.duration_ns) / SECOND_NS)

    world.ndc.on_frame = note
    while world.frames_waiting > 2:
        world.run(600)
    hours = (world.scheduler.now_ns - start_ns) / HOUR_NS
    repeats = len(numbers) - len(set(numbers))
    print(f"{waiting:,} frames back-filled in {hours:.1f} h; {repeats} sent twice")
    print(f"{len(delays_s):,} live frames meanwhile, delayed by {max(delays_s):.1f} s at most")


def _check(noise: SeededNoise, archive: Path, channel: ChannelId) -> int:
    """ObsPy must find one trace a day, each going on where the last one ended."""
    first = number = START_NS * _RATE_HZ // SECOND_NS
    for path in sorted(archive.glob(f"*/*/*/*/{channel}.D.*")):
        (trace,) = obspy.read(path)
        is_in_place = trace.stats.starttime.ns * _RATE_HZ == number * SECOND_NS
        if not (
            is_in_place
            and np.array_equal(trace.data, noise.samples(channel, number, number + len(trace)))
        ):
            sys.exit(f"{path.name} is wrong")
        number += len(trace)
    return number - first


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
