"""Fixtures for all tests."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from br2003.rig import Rig
from support.gateway import Gateway


@pytest.fixture
def launch(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Gateway]]:
    """`launch(*arguments)` runs the binary until the test ends, when it must stop cleanly. A failure shows its log."""

    def finish(gateway: Gateway) -> None:
        try:
            assert gateway.stop() == 0 or gateway.is_killed
        finally:
            print(gateway.log())

    def launch(*arguments: str | Path) -> Gateway:
        gateway = Gateway(tmp_path_factory.mktemp("gateway"), *arguments)
        stack.callback(finish, gateway)
        gateway.wait_until_serving()
        return gateway

    with contextlib.ExitStack() as stack:
        yield launch


@pytest.fixture
def start(launch: Callable[..., Gateway], tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Gateway]:
    """`start(profile, *flags)` runs a profile's text on free ports."""

    def start(profile: str, *flags: str | Path) -> Gateway:
        path = tmp_path_factory.mktemp("profile") / "plant.yaml"
        path.write_text(profile)
        return launch("run", path, "--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0", *flags)

    return start


@pytest.fixture(params=["slcan", pytest.param("socketcan", marks=pytest.mark.vm)])
def transport(request: pytest.FixtureRequest) -> str:
    return request.param


@pytest.fixture
def rig(transport: str, start: Callable[..., Gateway]) -> Iterator[Rig]:
    """The B&R node and its wire. A test that takes this runs once for each transport."""
    with Rig(transport, start) as rig:
        yield rig
