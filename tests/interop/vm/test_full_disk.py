"""A state folder on a file system that has no room."""

import pytest

from support.programs import run
from support.wait import wait_for

PROFILE = """
version: 1
tags:
  kept: { type: u16, retain: true }
  plain: { type: u16 }
modbus:
  - unit: 1
    holding_registers: { 0: kept, 1: plain }
"""


@pytest.fixture
def disk(tmp_path):
    run("mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", tmp_path)
    yield tmp_path
    run("umount", "--lazy", tmp_path)


def test_full_disk_refuses_retained_writes_only_until_there_is_room(disk, start):
    state, filler = disk / "state", disk / "filler"
    gateway = start(PROFILE, "--state-dir", state)
    gateway.write("kept", 1)
    wait_for((state / "profile.state").exists)
    with pytest.raises(OSError, match="No space left"):
        filler.write_bytes(bytes(128 * 1024))

    assert gateway.put("kept", 2).status == 507
    gateway.write("plain", 3)
    with gateway.modbus() as plc:
        assert plc.write_register(0, 4).exception_code == 4
        assert plc.read_holding_registers(0, count=2).registers == [1, 3]

    filler.unlink()
    gateway.write("kept", 5)
    assert gateway.stop() == 0
    assert start(PROFILE, "--state-dir", state).value("kept") == 5


def history_alarm(gateway):
    return "".join(alarm["text"] for alarm in gateway.get("alarms")["alarms"] if alarm["name"] == "sys.history")


def test_the_history_leaves_room_and_outlives_a_disk_that_is_full_for_a_while(disk, start):
    run("mount", "-o", "remount,size=640k", disk)
    noise = "".join(f"  n{n}: {{ expr: 'total(1, 1s) * 7919.{n} % 1' }}\n" for n in range(300))
    gateway = start(PROFILE.replace("tags:\n", f"tags:\n{noise}"), "--state-dir", disk / "state")
    wait_for(lambda: "nearly full" in history_alarm(gateway))
    gateway.write("kept", 1)

    with pytest.raises(OSError, match="No space left"):
        (disk / "filler").write_bytes(bytes(1 << 20))
    wait_for(lambda: "is not being saved" in history_alarm(gateway))
    gateway.write("plain", 2)
    run("mount", "-o", "remount,size=64m", disk)
    wait_for(lambda: not history_alarm(gateway))
    gateway.kill()
    gateway.process.wait()
    samples = start(PROFILE, "--state-dir", disk / "state").get("history/plain")["samples"]
    assert [sample["value"] for sample in samples][-3:] == [2, None, 0]


def test_a_read_only_disk_is_an_alarm_until_it_can_be_written(disk, start):
    run("mount", "-o", "remount,size=64m", disk)
    gateway = start(PROFILE, "--state-dir", disk / "state")
    gateway.write("kept", 1)
    assert gateway.stop() == 0
    run("mount", "-o", "remount,ro", disk)
    gateway = start(PROFILE, "--state-dir", disk / "state")
    wait_for(lambda: "is not being saved" in history_alarm(gateway))
    gateway.write("plain", 2)
    run("mount", "-o", "remount,rw", disk)
    wait_for(lambda: not history_alarm(gateway))
    assert [sample["value"] for sample in gateway.get("history/kept")["samples"]] == [0, 1, None, 1]
    assert gateway.get("events?match=plain")["events"][0]["code"] == "written"
