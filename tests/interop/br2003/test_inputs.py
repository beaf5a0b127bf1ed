"""From the node's frames to the clients."""

import json

import pytest

from support.programs import mbpoll, run


def curl(gateway, glob):
    return {
        tag["name"]: tag["value"] for tag in json.loads(run("curl", "-fsS", gateway.url(f"tags?match={glob}")))["tags"]
    }


def test_digital_inputs_reach_curl_and_mbpoll(rig):
    gateway = rig.start()
    assert mbpoll(gateway.modbus_port, "1", 0, 10) == [0] * 10

    with rig.changing() as node:
        node.inputs = {2: 0x85, 3: 0x02}
    gateway.wait_for_tag("rack.m3.di2", value=True, quality="good")
    assert rig.node.sent[0x11E][1] == bytes.fromhex("00 85 02 00 00 00 00 00")
    on = {name for name, value in curl(gateway, "rack.*.di?").items() if value}
    assert on == {"rack.m2.di1", "rack.m2.di3", "rack.m2.di8", "rack.m3.di2"}
    assert mbpoll(gateway.modbus_port, "1", 0, 10) == [1, 0, 1, 0, 0, 0, 0, 1, 0, 1]


def test_analog_inputs_reach_curl_and_mbpoll(rig):
    gateway = rig.start()
    with rig.changing() as node:
        node.temperatures = [1234, -405, 0, 12000]
        node.voltage = -16384
    gateway.wait_for_tag("rack.m1.s1.ai1.raw", value=1234, quality="good")
    gateway.wait_for_tag("rack.m1.s2.ai1.raw", value=-16384, quality="good")
    assert rig.node.sent[0x21E][1] == bytes.fromhex("D204 6BFE 0000 E02E")
    assert rig.node.sent[0x21F][1] == bytes.fromhex("00C0")

    expected = pytest.approx([123.4, -40.5, 0, 1200, -5], abs=0.001)
    assert [value for _, value in sorted(curl(gateway, "rack.*.ai?").items())] == expected
    assert mbpoll(gateway.modbus_port, "3:float", 0, 5) == expected


def test_thermocouple_is_not_good_before_its_first_conversion(rig):
    rig.node.temperatures = [100] * 4  # within the hysteresis of 0, so the node does not send it unasked
    gateway = rig.start(online=False)
    assert gateway.wait_for_tag("rack.m1.s1.ai1", quality="good")["value"] == 10
