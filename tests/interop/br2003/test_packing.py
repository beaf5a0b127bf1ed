"""Unpacked mode, in which each digital module has identifiers of its own."""

import pytest

from br2003 import parameters as p
from support.wait import wait_for


@pytest.mark.parametrize("by", ["configuration_memory", "profile"])
def test_unpacked_mode(rig, by):
    if by == "configuration_memory":
        rig.node.stored[p.PACKING] = p.UNPACKED
    gateway = rig.start(device="packing: unpacked" if by == "profile" else "")
    assert rig.node.parameters.word(p.PACKING) == p.UNPACKED

    with rig.changing() as node:
        node.inputs = {2: 0x40, 3: 0x01}
    gateway.wait_for_tag("rack.m2.di7", value=True, quality="good")
    gateway.wait_for_tag("rack.m3.di1", value=True, quality="good")
    assert gateway.value("rack.m2.di1") is False

    gateway.write("rack.m2.do2", True)
    gateway.write("rack.m3.do4", True)
    wait_for(lambda: rig.node.outputs == {2: 0x02, 3: 0x08})
    assert (rig.sent(0x19F)[-1], rig.sent(0x1A0)[-1], rig.sent(0x19E)) == ("02", "08", [])


def test_node_that_stays_packed_is_driven_packed(rig):
    rig.node.fixed = {p.PACKING}
    gateway = rig.start(device="packing: unpacked")
    gateway.write("rack.m2.do2", True)
    wait_for(lambda: rig.node.outputs == {2: 0x02, 3: 0})
    assert rig.sent(0x19F) == []
    assert gateway.get("devices/rack")["identity"]["packing"] == "packed"
