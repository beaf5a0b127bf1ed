"""`ferrule demo` on its default ports, and the lines that a newcomer is told to try."""

import json
import re
import shlex
import subprocess

import pytest

from support.paths import ROOT
from support.programs import environment, mbpoll_values, run
from support.wait import wait_for


def start_demo(launch):
    demo = launch("demo")
    demo.wait_for_tag("oven.temperature", quality="good")
    return demo


def commands(text):
    return re.findall(r"^ *((?:curl|mbpoll) .*)$", text, re.MULTILINE)


def try_line(demo, line):
    """Runs it as printed. curl succeeds on any HTTP status, so what it prints is checked too."""
    words = shlex.split(line, comments=True)
    assert "127.0.0.1" in line
    if words[0] == "mbpoll":
        [temperature] = mbpoll_values(run("sh", "-c", line))
        assert 100 < temperature < 250, line
    elif "-N" in words:
        follow_stream(demo, line)
    else:
        body = json.loads(run("sh", "-c", line))
        assert "detail" not in body, line
        if "PUT" in words:
            written = json.loads(words[words.index("--json") + 1])["value"]
            assert demo.value(body["name"]) == pytest.approx(written, abs=0.001), line
        elif "/tags/" in line:
            assert body["quality"] == "good", line
        else:
            assert all(body.values()), line


def follow_stream(demo, line):
    """It never ends, so it is stopped once a tag has come with two values."""
    path = demo.folder / "stream"

    def a_tag_has_changed():
        tags = [json.loads(data) for data in re.findall(r"^data: ?(.*)\n", path.read_text(), re.MULTILINE)]
        return len({(tag["name"], tag["value"]) for tag in tags}) > len({tag["name"] for tag in tags})

    with (
        path.open("w") as output,
        subprocess.Popen(["sh", "-c", f"exec {line}"], stdout=output, env=environment()) as curl,
    ):
        try:
            wait_for(a_tag_has_changed)
            assert curl.poll() is None
        finally:
            curl.kill()


def test_lines_in_the_readme_work(launch):
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / "README.md").read_text(), re.MULTILINE | re.DOTALL)
    lines = commands(blocks[1])
    assert {line.split()[0] for line in lines} == {"curl", "mbpoll"}
    demo = start_demo(launch)
    for line in lines:
        try_line(demo, line)


def test_each_line_that_the_demo_prints_works(launch):
    demo = start_demo(launch)
    assert demo.stop() == 0
    lines = commands(demo.output())
    assert {line.split()[0] for line in lines} == {"curl", "mbpoll"}
    for line in lines:  # a new demo for each, since one of them switches the rack off
        demo = start_demo(launch)
        try_line(demo, line)
        assert demo.stop() == 0


def test_values_move(launch):
    demo = start_demo(launch)
    names = ["oven.temperature", "oven.pressure", "rack.m2.di1"]
    first = {name: demo.wait_for_tag(name, quality="good")["value"] for name in names}
    for name in names:
        wait_for(lambda name=name: demo.value(name) != first[name])
