"""The gateway on a bus that has another master."""

import subprocess

import pytest

from br2003.node import COMMAND, DIGITAL_OUT
from support.paths import BINARY
from support.wait import PATIENCE, wait_for


def send_outputs(rig):
    with rig.changing() as node:
        node.outbox.append((DIGITAL_OUT, bytes.fromhex("0005000000000000")))


def test_a_listener_shows_both_ways_and_never_sends(rig):
    rig.port += ", listen_only: true"
    rig.node.inputs[2] = 0x80
    gateway = rig.start(device="parameters: { digital_input_idle: 3s, digital_output_idle: 3s }")
    gateway.wait_for_tag("rack.m2.di8", value=True, quality="good")
    wait_for(lambda: send_outputs(rig) or gateway.value("rack.m2.do3"))
    assert gateway.put("rack.m2.do3", False).status == 409
    gateway.wait_for_tag("rack.m2.do3", quality="bad")
    assert rig.frames == []


def test_a_driving_gateway_gives_way_and_comes_back_safe(rig):
    gateway = rig.start()
    gateway.write("rack.m2.do2", True)
    send_outputs(rig)
    gateway.wait_for_tag("rack.m2.di1", reason="another master is sending outputs to node 1", quality="bad")
    assert gateway.put("rack.m2.do2", True).status == 503
    gateway.wait_for_tag("rack.m2.do2", value=False, quality="good")


def test_a_fault_that_stands_at_the_start_is_found(rig):
    rig.node.status[2] = 0x02
    rig.start().wait_for_tag("rack.m2.di1", reason="supply voltage", quality="bad")


@pytest.mark.vm
def test_monitor_and_can_utils_read_each_others_logs(tmp_path):
    log = tmp_path / "bus.log"
    monitor = [BINARY, "monitor", "--socketcan", "vcan0", "--record", log]
    with subprocess.Popen(monitor, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as live:
        assert "Listening" in live.stderr.readline()
        subprocess.run(["cansend", "vcan0", f"{COMMAND:03X}#000C000000000000"], check=True)
        assert live.stdout.readline().endswith("node 1 command 0: activate\n")
        live.terminate()
    with subprocess.Popen(["candump", "-L", "-n", "1", "vcan0"], stdout=subprocess.PIPE) as dump:
        wait_for(lambda: subprocess.run(["canplayer", "-I", log], check=True) and dump.poll() is not None)
        (tmp_path / "dump.log").write_bytes(dump.stdout.read())
    words = subprocess.check_output([BINARY, "monitor", "--from", tmp_path / "dump.log"], text=True, timeout=PATIENCE)
    assert words.endswith("node 1 command 0: activate\n")
