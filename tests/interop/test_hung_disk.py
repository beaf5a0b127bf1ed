"""A state folder on a disk that finishes no sync for a while."""

import pytest

from support.paths import INTEROP
from support.programs import run
from support.wait import wait_for

PROFILE = """
version: 1
buses: { can: { protocol: br-can, socketcan: none } }
devices: { rack: { type: EX470, bus: can, node: 1, modules: [DM435] } }
tags: { run: { type: bool } }
links: { rack.m1.do1: run }
"""


@pytest.mark.parametrize("hangs_from_the_start", [False, True])
def test_a_disk_that_hangs_is_an_alarm_and_holds_up_no_output(start, tmp_path, monkeypatch, hangs_from_the_start):
    shim, flag, state = tmp_path / "hang.so", tmp_path / "hang", tmp_path / "state"
    run("cc", "-shared", "-fPIC", "-o", shim, INTEROP / "support/hang.c")
    (state / "simulated").mkdir(parents=True)
    monkeypatch.setenv("HANG_WHILE", str(flag))
    monkeypatch.setenv("LD_PRELOAD", str(shim))
    if hangs_from_the_start:
        flag.touch()
    gateway = start(PROFILE, "--simulate", "--state-dir", state)
    flag.touch()

    def alarms():
        return [alarm["name"] for alarm in gateway.get("alarms")["alarms"]]

    wait_for(lambda: alarms() == ["sys.history"])
    for value in True, False:
        gateway.write("run", value)
        gateway.wait_for_tag("sim.rack.m1.do1", value=value)
    flag.unlink()
    wait_for(lambda: not alarms())
    assert [sample["value"] for sample in gateway.get("history/run")["samples"]] == [False, True, False]
    assert len(gateway.get("events?match=run")["events"]) == 2
