"""From first contact to online, and again after a restart."""

import pytest

from br2003 import parameters as p
from support.wait import wait_for

ZEROS = "00 00 00 00 00 00 00 00"

# The worked example's three commands, less the first byte, which a master chooses freely.
EXAMPLE = ["0B 0E 00 00 FF 0C 00", "0B 1C 00 00 01 00 00", "0C 00 00 00 00 00 00"]
# The example leaves slots 3 and 4 at their default. Writing that default clears what an earlier master left there.
DEFAULT_FOR_SLOTS_3_AND_4 = "0B 1C 01 00 00 00 00"


def changes(rig):
    """The commands that are more than questions, without repeats."""
    commands = [data[3:] for data in rig.sent(0x61E)]
    return list(dict.fromkeys(command for command in commands if int(command[:2], 16) not in (0, 1, 2, 3, 10, 15, 16)))


def test_setup_commands_are_those_of_the_worked_example(rig):
    rig.start()
    assert rig.sent(0x61E)[0][3:] == "00 00 00 00 00 00 00"
    assert changes(rig) == [*EXAMPLE[:2], DEFAULT_FOR_SLOTS_3_AND_4, EXAMPLE[2]]
    assert (0xF000, 0x5100) not in rig.node.errors, "the node refused a command"


@pytest.mark.parametrize("input_idle", [1500, 30000], ids=["missed", "known_by_2022_alone"])
def test_restarted_node_is_set_up_again_and_its_outputs_stay_off(rig, input_idle):
    rig.node.stored |= dict.fromkeys(p.INPUT_IDLE, input_idle)
    gateway = rig.start()
    gateway.write("rack.m2.do1", True)
    gateway.write("rack.m1.s3.ao1", 10)
    wait_for(lambda: rig.node.outputs[2] == 1 and rig.node.analog_outputs == (32767, 0))

    with rig.changing() as node:
        node.power_on()
    wait_for(lambda: rig.node.operating)
    mark = len(rig.frames)
    wait_for(lambda: rig.node.mask(2))
    gateway.wait_for_tag("rack.online", value=True)
    wait_for(lambda: len(rig.sent(0x19E, mark)) >= 2 and len(rig.sent(0x420, mark)) >= 2)
    assert set(rig.sent(0x19E, mark)) == {ZEROS}
    assert set(rig.sent(0x420, mark)) == {"00 00 00 00"}
    assert gateway.value("rack.m2.do1") is False
    gateway.wait_for_tag("rack.m1.s1.ai1", value=21.5, quality="good")

    gateway.write("rack.m3.do4", True)
    wait_for(lambda: rig.node.outputs == {2: 0, 3: 0x08})


@pytest.mark.parametrize("place", ["module 1 slot 2", "module 3"])
def test_different_rack_stays_offline_and_the_reason_names_the_place(rig, place):
    if place == "module 3":
        rig.node.modules[3], found, wanted = 0xE2, "DO720", "DO435"
    else:
        rig.node.slots[1], found, wanted = 0x04, "AI354", "AI351"
    gateway = rig.start(online=False)

    reason = gateway.wait_for_tag("rack.m2.di1", reason=found, quality="bad", value=None)["reason"]
    assert place in reason
    assert wanted in reason
    assert gateway.value("rack.online") is False
    assert gateway.put("rack.m2.do1", True).status == 503
    assert changes(rig) == []
    assert {frame.identifier for frame in rig.frames} == {0x61E}
