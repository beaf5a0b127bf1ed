"""Fixtures for the tests in the virtual machine."""

import subprocess
from collections.abc import Iterator

import pytest

from support.programs import run


@pytest.fixture
def transport() -> str:
    return "socketcan"


@pytest.fixture
def _new_vcan0_afterwards() -> Iterator[None]:
    yield
    subprocess.run(["ip", "link", "delete", "vcan0"], check=False)
    run("ip", "link", "add", "vcan0", "up", "type", "vcan")
