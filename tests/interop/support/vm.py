"""A pytest plugin that runs the tests marked `vm`, and all under vm/, in one boot of tools/with-socketcan.

A second pytest in the guest runs those that were selected and prints its reports, which are replayed here. So they
are selected, counted and shown like any other test, and one that the guest did not finish fails.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.paths import BINARY, INTEROP, TOOLS

PREFIX = "guest report: "


class Guest:
    def __init__(self, config: pytest.Config) -> None:
        self.config = config

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        data = self.config.hook.pytest_report_to_serializable(config=self.config, report=report)
        print(f"\n{PREFIX}{json.dumps(data)}", flush=True)


class Host:
    def __init__(self, session: pytest.Session) -> None:
        self.session = session

    def pytest_collection_finish(self) -> None:
        """The guest runs beside the other tests, which mostly wait."""
        tests = [item.nodeid for item in self.session.items if item.get_closest_marker("vm")]
        inner = [sys.executable, "-m", "pytest", "--guest", "-q", "-p", "no:cacheprovider", *tests]
        command = [TOOLS / "with-socketcan", "--systemd", "env", f"BINARY={BINARY}", *inner]
        if tests and not self.session.config.getoption("collectonly"):
            options = {"cwd": INTEROP, "capture_output": True, "text": True, "check": False}
            self.running = ThreadPoolExecutor().submit(subprocess.run, command, **options)

    @property
    def guest(self) -> subprocess.CompletedProcess[str]:
        return self.running.result()

    def reports(self, item: pytest.Item) -> list[pytest.TestReport]:
        lines = self.guest.stdout.splitlines()
        printed = [json.loads(line.removeprefix(PREFIX)) for line in lines if line.startswith(PREFIX)]
        reports = [
            item.config.hook.pytest_report_from_serializable(config=item.config, data=data)
            for data in printed
            if data["nodeid"] == item.nodeid
        ]
        if not any(report.when == "teardown" for report in reports):
            rest = "\n".join(line for line in lines if line and not line.startswith(PREFIX))
            why = f"the guest did not finish this test:\n{rest[-3000:]}\n{self.guest.stderr[-3000:]}"
            return [pytest.TestReport(item.nodeid, item.location, {}, "failed", why, "call")]
        return reports

    def pytest_runtest_protocol(self, item: pytest.Item) -> bool | None:
        if not item.get_closest_marker("vm"):
            return None
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        for report in self.reports(item):
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--guest", action="store_true", help="given by support/vm.py to the pytest inside the VM")


def pytest_sessionstart(session: pytest.Session) -> None:
    guest = session.config.getoption("guest")
    if guest and " /job 9p " not in Path("/proc/mounts").read_text():
        raise pytest.UsageError("--guest is for the VM only: its tests set the clock and delete interfaces")
    session.config.pluginmanager.register(Guest(session.config) if guest else Host(session))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.path.is_relative_to(INTEROP / "vm"):
            item.add_marker("vm")
    items.sort(key=lambda item: item.get_closest_marker("vm") is not None)
