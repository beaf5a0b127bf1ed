"""New logic beside the old PLC, and on candump's recording of that."""

import subprocess
from xml.etree import ElementTree

import pytest

from br2003 import parameters as p
from br2003.old_plc import OldPlc
from br2003.rig import PROFILE, Rig
from support.paths import BINARY
from support.wait import PATIENCE, wait_for

IDLE = "parameters: { digital_input_idle: 3s, digital_output_idle: 3s, analog_input_idle: 3s }"
# Whoever wrote this has overlooked the lamp's test key, di4.
LOGIC = """
tags:
  motor: { expr: "latch(rack.m2.di1, rack.m2.di2)" }
  fan: { expr: motor and not rack.m2.di3 }
  door: { from: rack.m2.di3 }
links: { rack.m2.do1: motor, rack.m2.do2: door, rack.m2.do3: fan, rack.m2.do4: rack.m2.di5 }
"""
# Far more than a busy machine holds the old PLC up.
TOLERANCE = ["--tolerance", "2500ms"]
VERDICTS = {"rack.m2.do1": "agrees", "rack.m2.do2": "differs", "rack.m2.do3": "agrees", "rack.m2.do4": "not exercised"}


def outputs(gateway):
    return {output["name"]: output for output in gateway.get("shadow")["outputs"]}


def operate(rig, gateway):
    """Start, door, test key and stop."""
    for inputs, expected in [(0, 0), (1, 5), (0, 5), (4, 3), (0, 5), (8, 7), (0, 5), (2, 0), (0, 0)]:
        with rig.changing() as node:
            node.inputs[2] = inputs
        for channel in range(4):
            gateway.wait_for_tag(f"rack.m2.di{channel + 1}", value=bool(inputs >> channel & 1), quality="good")
            gateway.wait_for_tag(f"rack.m2.do{channel + 1}", value=bool(expected >> channel & 1), quality="good")
        wait_for(lambda expected=expected: rig.node.outputs[2] == expected)
        if inputs == 8:
            wait_for(lambda: outputs(gateway)["rack.m2.do2"]["differs_now"])


@pytest.mark.vm
def test_a_shadow_finds_the_one_difference_live_and_in_a_recording(start, tmp_path):
    log, profile, report = tmp_path / "old.log", tmp_path / "plant.yaml", tmp_path / "report.xml"
    with (
        log.open("w") as recording,
        subprocess.Popen(["stdbuf", "-oL", "candump", "-L", "vcan0"], stdout=recording) as candump,
        Rig("socketcan", lambda text: start(text, "--shadow", *TOLERANCE)) as rig,
    ):
        rig.callback(candump.terminate)
        with OldPlc("vcan0") as plc:
            wait_for(lambda: log.stat().st_size)
            gateway = rig.start(device=IDLE, rest=LOGIC)
            with rig.changing() as node:
                # As the old PLC has set them long ago.
                node.parameters.active[p.OUTPUT_MASKS] = bytes([0, 0xFF, 0x0C, 0, 0, 0, 0, 0])
            operate(rig, gateway)
            found = outputs(gateway)
            assert gateway.put("rack.m2.do5", True).status == 409
            assert gateway.stop() == 0
        # The rack has heard the old PLC, and nobody else.
        wait_for(lambda: len(rig.frames) >= plc.sent)
        assert len(rig.frames) == plc.sent

    assert {name: output["verdict"] for name, output in found.items()} == VERDICTS
    lamp = found["rack.m2.do2"]
    assert (lamp["differences"], lamp["old_changes"], lamp["new_changes"]) == (1, 4, 2)
    assert (lamp["first"]["old"], lamp["first"]["new"]) == (True, False)
    assert lamp["first"]["inputs"] == [{"name": "door", "value": False, "quality": "good"}]

    def replay(logic):
        profile.write_text(PROFILE.format(port=rig.port, device=IDLE, rest=logic))
        command = [BINARY, "test", profile, "--replay", f"can={log}", "--junit", report, *TOLERANCE]
        status = subprocess.run(command, timeout=PATIENCE, check=False).returncode
        return status, {
            case.get("name"): [part.tag for part in case] for case in ElementTree.parse(report).iter("testcase")
        }

    parts = {"agrees": [], "differs": ["failure"], "not exercised": ["skipped"]}
    assert replay(LOGIC) == (1, {name: parts[verdict] for name, verdict in VERDICTS.items()})
    assert replay(LOGIC.replace("from: rack.m2.di3", "expr: rack.m2.di3 or rack.m2.di4"))[0] == 0
