"""Running outside programs."""

import os
import re
import subprocess
from pathlib import Path

from support.wait import PATIENCE


def environment() -> dict[str, str]:
    """This process's variables, less those that would set up the gateway or take a request off loopback."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("FERRULE_") and not name.lower().endswith("_proxy")
    }


def run(*command: str | int | Path, timeout: float = PATIENCE) -> str:
    """Runs a command, which must succeed, and returns its standard output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, env=environment(), check=False)
    assert done.returncode == 0, f"{words} gave {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout


def mbpoll_values(output: str) -> list[float]:
    """The values in mbpoll's output."""
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)]


def mbpoll(port: int, table: str, address: int, count: int = 1) -> list[float]:
    """Reads unit 1 once. `table` is mbpoll's `-t`: 0 coils, 1 discrete inputs, 3 or 4 registers, `3:float`."""
    options = ["-1", "-0", "-B", "-o", 10, "-p", port, "-t", table, "-r", address, "-c", count]
    return mbpoll_values(run("mbpoll", *options, "127.0.0.1"))
