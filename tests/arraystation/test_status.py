import re

from arraystation.cli.common.screen import Screen
from arraystation.cli.common.status_text import needs_attention, status_lines
from tests.support.worlds import TestWorld, dm24


def lines_of(world):
    return status_lines(world.station.core.status())


def test_each_channel_has_its_level_latency_gaps_clock_mass_and_flags():
    world = TestWorld(dm24(components="ZN"), dm24("tcp", "B0"), stormy=False)
    world.unit.sensor.masses["N"], world.unit.clock.is_locked = 1, False
    world.run(62)
    assert not needs_attention(world.station.core.status())
    world.cables[world.plan.digitizers[1]].cut(silently=False)
    world.run(30)
    rows = [re.split(r"\s{2,}", line) for line in lines_of(world)]
    assert rows[-2] == ["XX.A0..BHN", "up", "0", "2 s", "0", "no lock", "+100 %", "dead channel"]
    assert rows[-1][:2] + rows[-1][3:] == ["XX.B0..BHZ", "DOWN", "32 s", "0", "locked", "-2 %"]
    assert 250 <= int(rows[-1][2]) <= 340
    assert rows[1][0].startswith("XARR to NDC by 192.0.2.1:8041: up")
    assert needs_attention(world.station.core.status())


def test_a_host_clock_that_is_slightly_slow_shows_no_negative_zero():
    world = TestWorld(dm24(), stormy=False)
    world.run(12)
    status = world.station.core.status()
    channels = status.digitizers[0].channels
    channels[0] = channels[0].model_copy(update={"latency_s": -0.2})
    assert re.split(r"\s{2,}", status_lines(status)[-1])[3] == "0 s"


def play(terminal, codes):
    for row, column, text, erase in re.findall(r"\x1b\[(\d+);(\d+)H([^\x1b]*)(\x1b\[K)?", codes):
        line, first = terminal[int(row) - 1], int(column) - 1
        terminal[int(row) - 1] = (
            line[:first].ljust(first) + text + ("" if erase else line[first + len(text) :])
        )


def test_the_monitor_sends_only_what_changed_and_ends_up_right():
    world, screen, terminal, sizes = TestWorld(dm24(components="ZNE")), Screen(), [""] * 24, []
    for step in range(40):
        world.run(2)
        if step == 20:
            world.cable.cut(silently=False)
        lines = lines_of(world)
        sizes.append(len(codes := screen.update(lines, (200, 24))))
        play(terminal, codes)
        assert terminal == lines + [""] * (24 - len(lines))
    assert sorted(sizes)[20] < sizes[0] / 3


def test_a_small_terminal_is_told_what_it_misses():
    terminal = [""] * 3
    play(terminal, Screen().update(["word " * 8, "b", "c", "d"], (30, 3)))
    assert terminal[2] == "and 3 more lines" and max(map(len, terminal)) < 30
