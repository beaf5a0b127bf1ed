"""A wall clock that jumps."""

import time
from datetime import datetime

import pytest

from br2003 import parameters as p
from support.programs import run
from support.wait import wait_for

YEAR = 365 * 24 * 3600
WATCHDOG = 4

MAP = f"""
modbus:
  - unit: 1
    watchdog: {WATCHDOG}s
    coils: {{ 0: rack.m2.do1 }}
"""


@pytest.fixture(autouse=True)
def _right_time_afterwards():
    offset = time.time() - time.monotonic()
    yield
    time.clock_settime(time.CLOCK_REALTIME, time.monotonic() + offset)


@pytest.mark.parametrize("jump", [YEAR, -YEAR], ids=["forward", "back"])
def test_a_jump_of_the_wall_clock_moves_no_timer(rig, jump):
    rig.node.stored |= dict.fromkeys(p.INPUT_IDLE, 1500)
    gateway = rig.start(rest=MAP)
    gateway.write("rack.m3.do3", True)
    wait_for(lambda: rig.node.outputs[3] == 0x04)
    errors = list(rig.node.errors)
    with gateway.modbus() as plc:
        written = time.monotonic()
        assert not plc.write_coil(0, True).isError()
    wait_for(lambda: rig.node.outputs[2] == 0x01)
    run("date", "-s", f"@{int(time.time()) + jump}")
    assert rig.node.outputs[2] == 0x01, "the watchdog ran out before the jump could matter"

    # The watchdog runs out, and not early. All the while the other output is refreshed, and no input goes stale.
    wait_for(lambda: rig.node.outputs[2] == 0)
    assert time.monotonic() - written >= WATCHDOG
    assert rig.node.outputs[3] == 0x04
    assert rig.node.errors == errors
    assert gateway.get("devices/rack")["counters"]["outages"] == 0

    # Timestamps do follow the clock.
    with rig.changing() as node:
        node.inputs[2] = 0x01
    stamp = gateway.wait_for_tag("rack.m2.di1", value=True, quality="good")["timestamp"]
    assert datetime.fromisoformat(stamp).timestamp() == pytest.approx(time.time(), abs=60)

    samples = gateway.get("history/rack.m2.do1")["samples"]
    assert [sample["value"] for sample in samples if sample["quality"] == "good"] == [False, True, False]

    # Silence is still noticed.
    rig.unplug()
    gateway.wait_for_tag("rack.m2.di1", value=True, quality="bad")
