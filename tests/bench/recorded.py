"""The measurements of the history."""

import contextlib
import itertools
import random
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

from processes import SERVER, TARGET, Gateway, output


@contextlib.contextmanager
def folder() -> Iterator[Path]:
    """On the disk, as /tmp may be in memory."""
    with tempfile.TemporaryDirectory(dir=TARGET) as name:
        yield Path(name)


def keeping(profile: str, state: Path) -> Gateway:
    return Gateway(profile, SERVER, f"FERRULE_STATE_DIR={state}")


def storage() -> None:
    with folder() as state:
        print(output(TARGET / "release/examples/fill_history", state / "history.db"), end="")
        with keeping("tags: { t0: { type: f32 } }", state) as gateway:

            def seconds(route: str) -> float:
                with contextlib.closing(HTTPConnection("127.0.0.1", gateway.http)) as link:
                    start = time.monotonic()
                    link.request("GET", f"/api/v1/{route}")
                    link.getresponse().read()
                    return time.monotonic() - start

            day = "history/t7?from=2026-01-01T00:00:00Z&to=2026-01-02T00:00:00Z"
            whole, thinned = (1000 * median(seconds(route) for _ in range(5)) for route in (day, f"{day}&points=1000"))
            print(
                f"A day of one tag, {len(gateway.ask(day)['samples']):,} samples: {whole:.0f} ms; thinned {thinned:.0f}"
            )


def rate() -> None:
    """Each of the tags counts with a soft QPR's timer, so each must have as many samples as the first."""
    with folder() as state:
        (state / "clock.qpr").write_text("STX PI123 K20 KOP N1 121 249 0 232 3 0 0 ETX")
        profile = (
            f"devices:\n  clock: {{ type: QPR346-21, soft: true, program: {state}/clock.qpr }}\n"
            + "tags:\n  step: { expr: clock.t1.value - clock.t1.value % 10 }\n"
            + "".join(f"  t{n}: {{ expr: step + {n}, type: u16 }}\n" for n in range(1050))
        )
        with keeping(profile, state) as gateway:
            time.sleep(1)
            first, share, last = gateway.ask("tags/step"), gateway.percent_of_core(30), gateway.ask("tags/step")
            span = f"from={first['timestamp']}&to={last['timestamp']}"
            courses = [gateway.ask(f"history/t{n}?{span}")["samples"] for n in range(0, 1050, 21)]
            steps = gateway.ask(f"history/step?{span}")["samples"]
            lost = sum(len(steps) - sum(sample["quality"] == "good" for sample in course) for course in courses)
            gaps = len(gateway.ask("events?match=history")["events"])
            print(
                f"History: {1050 * len(steps) / 30:,.0f} changes/s on {share:.0f} % of a core; {lost} lost, {gaps} gaps"
            )


def losses(seed: int) -> list[float]:
    """Twenty kills of a gateway whose tags show the seconds since its start."""
    profile = "tags:\n" + "".join(f"  t{n}: {{ expr: 'total(1, 1s)' }}\n" for n in range(50))
    chance, seen = random.Random(seed), []
    with folder() as state:
        for _ in range(20):
            with keeping(profile, state) as gateway:
                time.sleep(chance.uniform(0.3, 9))
                seen.append(gateway.ask("tags/t0")["value"])
        with keeping(profile, state) as gateway:
            values = [sample["value"] for sample in gateway.ask("history/t0")["samples"]]
        with contextlib.closing(sqlite3.connect(state / "history.db")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    kept = [before for before, after in itertools.pairwise(values) if after is None]
    return [last - value for last, value in zip(seen, kept, strict=True)]


def kills() -> None:
    with ThreadPoolExecutor(10) as pool:
        lost = list(itertools.chain.from_iterable(pool.map(losses, range(10))))
    print(f"{len(lost)} kills: at most {max(lost):.1f} s lost; every database is sound")
