"""The Modbus server against raw frames from the specification."""

import sys

from support.paths import TOOLS
from support.programs import run


def test_modbus_probe_passes(start):
    probe = [sys.executable, TOOLS / "modbus-probe"]
    gateway = start(run(*probe, "--profile"))
    assert run(*probe, gateway.modbus_port) == "35 passed, 0 failed\n"
