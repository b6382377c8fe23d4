from sim.links import VSAT, Wire
from station.times import SECOND_NS


def test_a_wire_has_its_rate_and_delay():
    wire = Wire(VSAT)
    assert [wire.send(1460, 0) / SECOND_NS for _ in range(2)] == [0.5875, 0.775]
