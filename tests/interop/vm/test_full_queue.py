"""A CAN transmit queue that takes nothing."""

import time

import pytest

from br2003 import parameters as p
from support.programs import run
from support.wait import wait_for

pytestmark = pytest.mark.usefixtures("_new_vcan0_afterwards")

LINK = """
tags:
  demand: { type: i16, initial: 1 }
links:
  rack.m1.s3.ao1.raw: demand
"""


@pytest.mark.parametrize("outage", [True, False], ids=["an_outage", "within_the_idle_time"])
def test_a_full_transmit_queue_replays_no_old_output(rig, outage):
    rig.node.stored = dict.fromkeys(p.INPUT_IDLE + p.OUTPUT_IDLE, 640 if outage else 15000)
    gateway = rig.start(device="on_reconnect: restore", rest=LINK)
    wait_for(lambda: rig.node.analog_outputs == (1, 0))

    run("tc", "qdisc", "add", "dev", "vcan0", "root", "pfifo", "limit", 0)  # this silences the node too
    for demand in 2, 3, 4, 5:
        gateway.write("demand", demand)
    began, used = time.monotonic(), gateway.cpu_seconds()
    time.sleep(2)
    load = (gateway.cpu_seconds() - used) / (time.monotonic() - began)
    assert load < 0.8, "it spins"  # emulation makes even a patient retry cost some 0.2
    assert 5 not in rig.node.analog_outputs, "the queue was not blocked"
    if outage:
        gateway.wait_for_tag("rack.online", value=False)

    mark = len(rig.frames)
    run("tc", "qdisc", "delete", "dev", "vcan0", "root")
    wait_for(lambda: rig.node.analog_outputs == (5, 0))
    gateway.wait_for_tag("rack.m1.s3.ao1.raw", value=5, quality="good")
    # After an outage, a rack is first sent its safe outputs.
    assert set(rig.sent(0x420, mark)) <= ({"05 00 00 00", "00 00 00 00"} if outage else {"05 00 00 00"})
    times = [frame.at for frame in rig.frames[mark:] if frame.identifier == 0x420]
    assert sum(at < times[0] + 0.1 for at in times) <= 3, "the refreshes that were missed came as a burst"
