"""The Debian package and its unit, from install to removal, under a real systemd."""

import os
import signal
import subprocess
from pathlib import Path

from br2003.node import DIGITAL_OUT
from support.gateway import Gateway
from support.paths import ROOT
from support.programs import run
from support.wait import wait_for

PACKAGES = ROOT / "target/interop-debs"
PROFILE = Path("/etc/ferrule/profiles/plant.yaml")
SETTINGS = Path("/etc/ferrule/ferrule.yaml")


class Service(Gateway):
    http_port = 8080
    modbus_port = 502

    def __init__(self):
        pass

    def stop(self):
        return 0

    def log(self):
        return run("journalctl", "--unit=ferrule", "--output=cat")


def shown(name):
    return run("systemctl", "show", "--value", f"--property={name}", "ferrule").strip()


def install(revision):
    return run("dpkg", "--no-triggers", "--force-unsafe-io", "--install", PACKAGES / f"{revision}.deb", timeout=180)


def test_the_service_from_install_to_removal(rig):
    service = Service()
    install(1)
    assert (shown("ActiveState"), shown("UnitFileState"), service.get("tags")) == ("active", "enabled", {"tags": []})
    assert Path(f"/proc/{shown('MainPID')}").stat().st_uid != 0
    run("systemd-analyze", "security", "--threshold=20", "ferrule")
    assert Path("/usr/share/bash-completion/completions/ferrule").exists()
    assert "man1/ferrule.1.gz" in run("dpkg", "--listfiles", "ferrule")

    def reload(profile):
        PROFILE.write_text(profile)
        run("systemctl", "reload", "ferrule")
        return service

    rig.node.inputs[2] = 0x05
    rig.start_gateway = reload
    rig.start(online=False)
    wait_for(lambda: service.request("GET", "tags/rack.online").body.get("value"))
    with service.modbus() as client:
        assert client.read_discrete_inputs(0, count=3).bits[:3] == [True, False, True]
    wait_for(lambda: "1 of 1 devices online" in shown("StatusText"))

    good = PROFILE.read_text()
    PROFILE.write_text(good.replace("DM435", "DM453"))
    assert subprocess.run(["systemctl", "reload", "ferrule"], check=False).returncode != 0
    wait_for(lambda: "did you mean DM435?" in run("journalctl", "--unit=ferrule", "--priority=err", "--output=cat"))
    assert service.value("rack.online")
    assert "\nrack: online" in service.log()
    reload(good)

    frozen = shown("MainPID")
    os.kill(int(frozen), signal.SIGSTOP)
    wait_for(lambda: shown("MainPID") not in (frozen, "0") and shown("ActiveState") == "active", timeout=90)
    service.wait_for_tag("rack.online", value=True)

    running = shown("MainPID")
    SETTINGS.write_text(SETTINGS.read_text() + "# edited\n")
    assert "systemctl restart ferrule" in install(2)
    assert (PROFILE.read_text(), shown("MainPID")) == (good, running)
    assert SETTINGS.read_text().endswith("# edited\n")

    wait_for(lambda: service.put("rack.m2.do1", True).status == 200)
    wait_for(lambda: rig.node.outputs[2] == 1)
    run("systemctl", "stop", "ferrule")
    wait_for(lambda: rig.sent(DIGITAL_OUT)[-1] == "00 00 00 00 00 00 00 00")
    assert shown("Result") == "success"

    run("systemctl", "start", "ferrule")
    run("dpkg", "--no-triggers", "--remove", "ferrule", timeout=180)
    assert (shown("MainPID"), PROFILE.read_text()) == ("0", good)
    assert Path("/var/lib/ferrule/profile.state").exists()
    assert not Path("/usr/bin/ferrule").exists()
