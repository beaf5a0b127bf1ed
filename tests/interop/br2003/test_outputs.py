"""From the clients to the node's terminals."""

import itertools

from br2003 import parameters as p
from support.wait import wait_for

TEN_VOLTS, MINUS_TWO_AND_A_HALF = [0x4120, 0x0000], [0xC020, 0x0000]


def test_modbus_write_becomes_the_literal_frames_and_is_refreshed(rig):
    if rig.transport == "slcan":  # the VM is too slow to promise the default of 640 ms
        rig.node.stored = {}
    gateway = rig.start()
    with gateway.modbus() as plc:
        assert not plc.write_coils(0, [bool(int(bit)) for bit in "0100000110"]).isError()
        assert not plc.write_registers(0, TEN_VOLTS + MINUS_TWO_AND_A_HALF).isError()
    wait_for(lambda: rig.node.outputs == {2: 0x82, 3: 0x04} and rig.node.analog_outputs == (32767, -8192))

    mark, errors = len(rig.frames), list(rig.node.errors)
    wait_for(lambda: len(rig.sent(0x19E, mark)) >= 7 and len(rig.sent(0x420, mark)) >= 7)
    assert set(rig.sent(0x19E, mark)) == {"00 82 04 00 00 00 00 00"}
    assert set(rig.sent(0x420, mark)) == {"FF 7F 00 E0"}
    assert rig.node.errors == errors
    for identifier in 0x19E, 0x420:  # the manual asks for two in each idle time
        times = [frame.at for frame in rig.frames[mark:] if frame.identifier == identifier]
        gaps = sorted(later - earlier for earlier, later in itertools.pairwise(times))
        assert gaps[len(gaps) // 2] <= rig.node.parameters.seconds(p.DIGITAL_OUTPUT_IDLE) / 2


def test_sigterm_sends_zero_outputs(rig):
    gateway = rig.start()
    gateway.write("rack.m2.do8", True)
    gateway.write("rack.m1.s3.ao2", 10)
    wait_for(lambda: rig.node.outputs[2] == 0x80 and rig.node.analog_outputs == (0, 32767))

    assert gateway.stop() == 0
    wait_for(lambda: rig.sent(0x19E)[-1] == "00 00 00 00 00 00 00 00")
    wait_for(lambda: rig.sent(0x420)[-1] == "00 00 00 00")


def test_half_of_an_f32_is_refused_and_nothing_reaches_the_bus(rig):
    gateway = rig.start()
    with gateway.modbus() as plc:
        assert not plc.write_registers(0, TEN_VOLTS).isError()
        wait_for(lambda: rig.node.analog_outputs == (32767, 0))
        mark = len(rig.frames)
        assert plc.write_register(0, 0x40A0).exception_code == 2
        assert plc.write_register(1, 0x8000).exception_code == 2
        assert plc.write_registers(1, [0x0000, 0x40A0]).exception_code == 2
        assert plc.write_registers(0, [0x40A0, 0x0000, 0x40A0]).exception_code == 2
        assert plc.read_holding_registers(0, count=4).registers == [*TEN_VOLTS, 0, 0]
    refused = len(rig.frames)
    wait_for(lambda: len(rig.sent(0x420, refused)) >= 2)
    assert set(rig.sent(0x420, mark)) == {"FF 7F 00 00"}
