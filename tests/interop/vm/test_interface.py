"""Faults of the CAN interface itself."""

import pytest

from support.programs import run
from support.wait import wait_for

pytestmark = pytest.mark.usefixtures("_new_vcan0_afterwards")

# Error frames as a CAN driver makes them (linux/can/error.h).
BUS_OFF = "20000040#0000000000000000"
RESTARTED = "20000100#0000000000000000"


def check_outage(rig, gateway, reason):
    gateway.wait_for_tag("rack.m2.di1", reason=reason, quality="bad", value=False)
    gateway.wait_for_tag("rack.m1.s2.ai1", reason=reason, quality="bad")
    assert gateway.put("rack.m2.do1", True).status == 503
    with rig.changing() as node:
        node.inputs[2] = 0x01


def check_recovery(rig, gateway):
    gateway.wait_for_tag("rack.m2.di1", quality="good", value=True)
    gateway.write("rack.m2.do2", True)
    wait_for(lambda: rig.node.outputs[2] == 0x02)


def test_the_bus_recovers_from_bus_off(rig):
    gateway = rig.start()
    rig.unplug()  # a controller that is bus-off hears nothing
    run("cansend", "vcan0", BUS_OFF)
    check_outage(rig, gateway, "vcan0 is bus-off")
    run("cansend", "vcan0", RESTARTED)
    rig.plug()
    check_recovery(rig, gateway)


def test_the_bus_recovers_when_its_interface_comes_up_again(rig):
    gateway = rig.start()
    rig.unplug()
    run("ip", "link", "set", "vcan0", "down")
    check_outage(rig, gateway, "vcan0 is down")
    run("ip", "link", "set", "vcan0", "up")
    rig.plug()
    check_recovery(rig, gateway)


def test_the_bus_recovers_when_its_interface_is_deleted_and_made_again(rig):
    gateway = rig.start()
    rig.unplug()
    run("ip", "link", "delete", "vcan0")
    check_outage(rig, gateway, "vcan0 does not exist")
    run("ip", "link", "add", "vcan0", "up", "type", "vcan")
    rig.plug()
    check_recovery(rig, gateway)
