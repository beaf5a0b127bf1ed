"""The soft node, driven by a master that follows the manual's worked example (chapter 4, section 6) on python-can."""

import contextlib
import struct
import subprocess

import can
import pytest

from br2003.node import ALARM, ANALOG_IN, ANALOG_OUT, COMMAND, DIGITAL_IN, DIGITAL_OUT, IDENTIFY, RESPONSE
from br2003.rig import PROFILE, wire
from support.paths import BINARY
from support.wait import PATIENCE, wait_for

LINKS = """
  source: { type: EX270, soft: true, modules: [DI435] }
links:
  rack.m2.di2: source.m1.di1
"""


class Plc:
    def __init__(self, bus):
        self.bus = bus
        self.serial = 0
        self.latest = {}

    def send(self, identifier, data):
        self.bus.send(can.Message(arbitration_id=identifier, data=data, is_extended_id=False))

    def heard(self, identifier):
        while message := self.bus.recv(0.001):
            self.latest[message.arbitration_id] = bytes(message.data)
        return self.latest.get(identifier)

    def command(self, text):
        """Repeats the request until its response comes, as the example does while the node boots."""
        self.serial += 1

        def response():
            data = self.heard(RESPONSE)
            if data and data[0] & 0x7F == self.serial:
                return data
            self.send(COMMAND, bytes([self.serial]) + bytes.fromhex(text).ljust(7, b"\0"))
            return None

        data = wait_for(response)
        return ("!" if data[0] & 0x80 else "") + data[4:].hex().upper()


@pytest.fixture
def plc(transport):
    with contextlib.ExitStack() as stack:
        port, options = wire(transport, stack)
        plc = Plc(stack.enter_context(can.Bus(ignore_config=True, **options)))
        plc.port = port
        yield plc


def test_the_example_master_drives_the_soft_node(plc, start):
    gateway = start(PROFILE.format(port=plc.port, device="soft: true", rest=LINKS))
    wait_for(lambda: plc.heard(IDENTIFY) is not None)
    assert plc.command("00") == "00000000"
    # Output masks, sensor type J, and idle times that a busy machine can keep.
    for request in "0B 0E 00 00FF0C00", "0B 1C 00 00010000", "0B 0D 00 0BB8", "0B 10 00 0BB8", "0C":
        assert not plc.command(request).startswith("!")
    assert plc.command("0A 63") == "!5100F000"

    for tag, value in ("source.m1.di1", True), ("rack.m1.s1.ai2", 123.4), ("rack.m1.s2.ai1", -10):
        gateway.write(tag, value)
    wait_for(lambda: plc.heard(DIGITAL_IN) == bytes.fromhex("0002000000000000"))
    wait_for(lambda: plc.heard(ANALOG_IN) == struct.pack("<4h", 0, 1234, 0, 0))
    wait_for(lambda: plc.heard(ANALOG_IN + 1) == struct.pack("<h", -32767))

    def refreshed():
        plc.send(DIGITAL_OUT, bytes.fromhex("0081040000000000"))
        plc.send(ANALOG_OUT, struct.pack("<2h", 0, 32767))
        return [gateway.value(f"rack.{tag}") for tag in ("m2.do8", "m3.do3", "m1.s3.ao2")] == [True, True, 10]

    wait_for(refreshed)
    gateway.wait_for_tag("rack.m2.do8", value=False)
    wait_for(lambda: (plc.heard(ALARM) or b"").startswith(b"\xff\xff"))

    plc.send(DIGITAL_IN, bytes(8))
    wait_for(lambda: any("take the old rack off the bus" in event["message"] for event in gateway.events()))


def test_scan_leaves_a_bus_to_its_master(plc):
    flags = [f"--{word.strip().replace(': ', '=')}" for word in plc.port.split(",")]
    with subprocess.Popen([BINARY, "scan", *flags], stderr=subprocess.PIPE, text=True) as scan:
        wait_for(lambda: plc.send(DIGITAL_OUT, bytes(8)) or scan.poll() is not None)
        assert "another master is sending to node 1" in scan.communicate(timeout=PATIENCE)[1]
    assert scan.returncode == 1
