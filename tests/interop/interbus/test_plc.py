import signal
import socket
import subprocess
import sys

import pytest
from pymodbus.client import ModbusTcpClient

from interbus import plc as script
from support.wait import PATIENCE, wait_for

STATUS, HEALTH, HEARTBEAT = 500, 501, 99
WIDE = "".join(f"  n{n}: {{ type: interbus-node, bus: ring, position: {n}, ident: 0x1103 }}\n" for n in range(2, 8))
PROFILE = """version: 1
buses:
  ring:
    protocol: interbus
    modbus: { address: "127.0.0.1:PORT", unit: 7, inputs: 10, outputs: 100, status: 500, health: 501, heartbeat: 99 }
devices:
  qpr: { type: QPR346-00, bus: ring, position: 1 }
"""


class Plc:
    def __init__(self):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.profile = PROFILE.replace("PORT", str(self.port))

    def start(self):
        self.process = subprocess.Popen([sys.executable, script.__file__, str(self.port)])
        self.client = ModbusTcpClient("127.0.0.1", port=self.port, timeout=PATIENCE, retries=0)
        wait_for(self.client.connect)

    def kill(self):
        self.client.close()
        self.process.kill()
        self.process.wait()

    def field(self, address, *words):
        assert not self.client.write_registers(script.FIELD + address, list(words), device_id=script.UNIT).isError()

    def holding(self, address, count):
        return self.client.read_holding_registers(address, count=count, device_id=script.UNIT).registers


@pytest.fixture
def plc():
    plc = Plc()
    plc.start()
    plc.field(STATUS, 0x00E0, 0xFFFF)
    yield plc
    plc.kill()


def test_an_image_larger_than_one_request(plc, start):
    plc.field(10, 0x8001, 500)
    plc.field(10 + 2 + 6 * 26 - 1, 0xBEEF)
    gateway = start(plc.profile + WIDE)
    gateway.wait_for_tag("n7.in25", value=0xBEEF, quality="good")
    assert [gateway.value(f"qpr.{name}") for name in ("to_bm1", "to_bm2", "to_bm16", "actual")] == [1, 0, 1, 500]
    assert gateway.request("PATCH", "tags", {"qpr.from_bm3": True, "qpr.target": 9, "n7.out25": 77}).status == 200
    assert (plc.holding(100, 3), plc.holding(256, 3)) == ([4, 9, 0], [0, 77, 0])
    beat = plc.holding(HEARTBEAT, 1)
    wait_for(lambda: plc.holding(HEARTBEAT, 1) != beat)
    assert gateway.stop() == 0
    assert plc.holding(100, 2) == [0, 0]


def test_a_stopped_ring_or_a_faulty_module_behind_a_live_plc(plc, start):
    gateway = start(plc.profile + WIDE)
    gateway.wait_for_tag("qpr.online", value=True)
    gateway.write("qpr.target", 9)
    plc.field(HEALTH, 0xFFFD)
    gateway.wait_for_tag("n2.in0", reason="health bit 1", quality="bad")
    assert gateway.tag("qpr.actual")["quality"] == "good"
    plc.field(STATUS, 0x00E4)
    gateway.wait_for_tag("qpr.actual", reason="bus error", quality="bad")
    assert gateway.put("qpr.target", 5).status == 503
    wait_for(lambda: plc.holding(101, 1) == [0])


def test_the_plc_is_killed_and_comes_back(plc, start):
    plc.field(11, 42)
    gateway = start(plc.profile)
    before = gateway.wait_for_tag("qpr.actual", value=42, quality="good")
    gateway.write("qpr.from_bm1", True)
    plc.kill()
    gateway.wait_for_tag("qpr.actual", reason="cannot reach the master", value=42, timestamp=before["timestamp"])
    plc.start()
    plc.field(11, 43)
    plc.field(STATUS, 0x00E0, 0xFFFF)
    gateway.wait_for_tag("qpr.actual", value=43, quality="good")
    assert plc.holding(100, 1) == [0]


def test_a_frozen_plc_fails_the_write_and_its_late_reply_spoils_nothing(plc, start):
    plc.field(11, 42)
    gateway = start(plc.profile)
    gateway.wait_for_tag("qpr.actual", value=42, quality="good")
    plc.process.send_signal(signal.SIGSTOP)
    assert gateway.put("qpr.target", 5).status in (503, 504)
    gateway.wait_for_tag("qpr.actual", reason="does not answer", quality="bad")
    plc.process.send_signal(signal.SIGCONT)
    gateway.wait_for_tag("qpr.actual", value=42, quality="good")
    wait_for(lambda: plc.holding(101, 1) == [0])


def test_a_wrong_address_says_what_was_refused(plc, start):
    gateway = start(plc.profile.replace("outputs: 100", "outputs: 5000"))
    gateway.wait_for_tag("qpr.actual", reason="refuses to write 2 holding registers from 5000: exception 02")
