"""The measurements of tests/bench/run. docs/performance.md says what each one is."""

import contextlib
import os
import re
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import modules as played
import recorded
from processes import LOAD, SERVER, TARGET, Gateway, output, running, serving, wait_for

ROUNDS, SECONDS = 5, 1
TOOLS, BASELINES = TARGET / "bench", TARGET / "release/examples/baselines"
WORK = Path(tempfile.mkdtemp(dir=TOOLS))

# M1 inverts itself, so the module never rests. The other 49 networks each have six live contacts.
OUTPUTS = [*range(1, 13), *range(65, 81), *range(82, 97), *range(1, 7)]
LIST = WORK / "busy.qpr"
NETWORKS = "".join(f"N{n} {to} 33 34 163 164 35 209\n" for n, to in enumerate(OUTPUTS, 2))
LIST.write_text(f"STX PI123 K20 KOP\nN1 81 209 128 128 128 0 0\n{NETWORKS}ETX")

# A timer restarts itself each second, and every register follows its milliseconds, in steps of ten.
CLOCK = WORK / "clock.qpr"
CLOCK.write_text("STX PI123 K20 KOP N1 121 249 0 232 3 0 0 ETX")
CHANGING = (
    f"devices:\n  clock: {{ type: QPR346-21, soft: true, program: {CLOCK} }}\n"
    + "DEVICES\ntags:\n  step: { expr: clock.t1.value - clock.t1.value % 10 }\n"
    + "".join(f"  t{n}: {{ expr: step + {n}, type: u16 }}\n" for n in range(125))
    + "modbus: [{ unit: 1, holding_registers: { 0: t0..124 } }]\n"
)


def in_turn(**trials: Callable[[], list[float]]) -> dict[str, list[float]]:
    """The medians of each trial's figures."""
    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(ROUNDS)]
    return {name: [median(one) for one in zip(*(found[name] for found in rounds), strict=True)] for name in trials}


def changing() -> Gateway:
    gateway = Gateway(CHANGING.replace("DEVICES", ""))
    wait_for(lambda: gateway.ask("tags/t0")["value"])
    return gateway


def modbus() -> None:
    def trial(start: Callable[[], contextlib.AbstractContextManager], *shape: int) -> Callable[[], list[float]]:
        def run() -> list[float]:
            with start() as server:
                port = server.modbus if isinstance(server, Gateway) else server
                return [float(output(TOOLS / "mbload", port, *shape, 125, SECONDS).split()[0])]

        return run

    for shape in (1, 1), (32, 1), (8, 16):
        found = in_turn(
            ours=trial(changing, *shape),
            libmodbus=trial(lambda: serving(TOOLS / "baseline", "libmodbus"), *shape),
            floor=trial(lambda: serving(TOOLS / "baseline", "floor"), *shape),
        )
        [ours], [theirs], [floor] = found.values()
        ratios = f"{ours / theirs:.2f} of libmodbus ({theirs:,.0f}), {ours / floor:.2f} of the floor ({floor:,.0f})"
        print(f"Modbus {shape[0]} x {shape[1]}: {ours:,.0f}/s; {ratios}")


def wrk(port: int, seconds: int) -> list[str]:
    return ["wrk", "-t1", "-c32", f"-d{seconds}s", f"http://127.0.0.1:{port}/api/v1/tags/t0"]


def rest() -> None:
    def rate(port: int) -> list[float]:
        report = output(*wrk(port, SECONDS))
        assert "Non-2xx" not in report, report
        return [float(re.findall(r"Requests/sec:\s+(\S+)", report)[0])]

    def ours() -> list[float]:
        with changing() as gateway:
            return rate(gateway.http)

    with serving(BASELINES, "axum") as port:
        [own], [bare] = in_turn(ours=ours, bare=lambda: rate(port)).values()
    print(f"REST, one tag: {own:,.0f}/s; {own / bare:.2f} of a bare route ({bare:,.0f})")


@contextlib.contextmanager
def field(mode: str, ports: int, *numbers: int) -> Iterator[tuple[Callable[[], list[float]], list[Path]]]:
    """Gives what starts fieldload and returns its figures, and its ports."""
    paths = [Path(tempfile.mkdtemp(dir=WORK), "port") for _ in range(ports)]
    with running(LOAD, TOOLS / "fieldload", mode, *paths, *numbers) as process:

        def begin() -> list[float]:
            print(file=process.stdin, flush=True)
            return [float(word) for word in process.stdout.readline().split()]

        wait_for(lambda: all(path.exists() for path in paths))
        yield begin, paths


def can_bus(port: Path) -> str:
    return f"buses: {{ can: {{ protocol: br-can, slcan: {port}, bitrate: 1000000 }} }}\n"


def link() -> None:
    racks = "".join(f"  r{node}: {{ type: EX470, bus: can, node: {node}, modules: [DM435] }}\n" for node in (1, 2))

    def ours(is_flooded: bool) -> list[float]:
        with field("link", 1, SECONDS * (1 + is_flooded)) as (begin, [port]), contextlib.ExitStack() as stack:
            plant = CHANGING.replace("DEVICES", racks) if is_flooded else f"devices:\n{racks}"
            gateway = stack.enter_context(Gateway(f"{can_bus(port)}{plant}links: {{ r1.m1.do1: r1.m1.di1 }}"))
            wait_for(gateway.is_online)
            for flood in [[TOOLS / "mbload", gateway.modbus, 8, 16, 125, 60], wrk(gateway.http, 60)] * is_flooded:
                stack.enter_context(running(LOAD, "nice", "-n", 10, *flood))
            return begin()

    def bare() -> list[float]:
        with field("link", 1, SECONDS) as (begin, [port]), running(SERVER, TOOLS / "fieldload", "relay", port):
            return begin()

    quiet, relay = in_turn(ours=lambda: ours(False), bare=bare).values()
    print(f"Link: median {quiet[0]:.0f} us, p99 {quiet[1]:.0f}; {quiet[0] / relay[0]:.2f} of a relay ({relay[0]:.0f})")
    middles, highs, gaps = zip(*(ours(True) for _ in range(3)), strict=True)
    refresh = f"refreshes at most {max(gaps):.0f} ms apart, of 213"
    print(f"Link in a flood: median {median(middles):.0f} us, p99 {median(highs):.0f}; {refresh}")


def racks() -> None:
    modules = ", ".join(["{ type: AF101, slots: [AI354, AI354, AI354, AI354] }"] * 4 + ["DM435"] * 4)
    devices = "".join(f"  r{n}: {{ type: EX470, bus: can, node: {n}, modules: [{modules}] }}\n" for n in range(1, 33))
    with field("racks", 1, 5, 90_000) as (begin, [port]), Gateway(f"{can_bus(port)}devices:\n{devices}") as gateway:
        wait_for(gateway.is_online)
        taken, lost = begin()
        time.sleep(0.2)
        lost += taken - gateway.ask("buses")["buses"][0]["counters"]["frames_received"]
        outages = sum(device["counters"]["outages"] for device in gateway.ask("devices")["devices"])
        print(f"32 full racks at 90,000 frames/s: {lost:.0f} of {taken:,.0f} lost, {outages} outages")


def write_coils(port: int, first: int, changes: bool, stop: threading.Event) -> int:
    """Writes 64 coils without a pause. Returns how many requests were refused."""
    refused, level = 0, 0xFF
    with socket.create_connection(("127.0.0.1", port)) as client:
        while not stop.is_set():
            level ^= 0xFF * changes
            client.sendall(struct.pack(">HHHBBHHB", 0, 0, 15, 1, 15, first, 64, 8) + bytes([level] * 8))
            refused += client.recv(64)[7] != 15
    return refused


def pnet() -> None:
    def profile(port: Path, more: str) -> str:
        line = f"{{ protocol: pnet, serial: {port}, framing: marked, wire: assumed }}"
        nodes = "".join(f"  n{node}: {{ type: PD3120, bus: line, node: {node}, {more} }}\n" for node in range(33, 49))
        return f"buses: {{ line: {line} }}\ndevices:\n{nodes}"

    outputs = "channels: { " + ", ".join(f"{channel}: output" for channel in range(9, 17)) + " }"
    coils = ", ".join(f"{8 * index}: n{33 + index}.ch9..16.out" for index in range(16))
    with (
        field("pnet", 2, 5) as (begin, [near, far]),
        Gateway(profile(far, "soft: true"), LOAD),
        Gateway(f"{profile(near, outputs)}modbus: [{{ unit: 1, coils: {{ {coils} }} }}]\n") as gateway,
        ThreadPoolExecutor() as pool,
    ):
        wait_for(gateway.is_online)
        for name, clients, changes in ("no writes", 0, False), ("unchanged writes", 2, False), ("changes", 2, True):
            stop = threading.Event()
            writers = [pool.submit(write_coils, gateway.modbus, 64 * n, changes, stop) for n in range(clients)]
            time.sleep(2)
            rate, share, age = begin()
            stop.set()
            print(
                f"P-NET, 16 modules, {name}: {rate:.0f} transactions/s, {share:.1f} % of what the wire allows;",
                f"an input is at most {age:.0f} ms old; {sum(writer.result() for writer in writers)} writes refused",
            )


def modules() -> None:
    tables = "discrete_inputs: { 0: di1..8 }, coils: { 0: do1..8 }, input_registers: { 0: ai1..8 }, watchdog: none"
    with played.Line() as line:
        bus = f"{{ protocol: modbus-rtu, serial: {line.path}, baud: {played.BAUD}, period: 10ms }}"
        units = "".join(f"  m{n}: {{ type: modbus-node, bus: line, unit: {n}, {tables} }}\n" for n in range(1, 9))
        with Gateway(f"buses: {{ line: {bus} }}\ndevices:\n{units}") as gateway:
            wait_for(gateway.is_online)
            rate, share = line.measure(5)
    print(f"Modbus RTU, 8 modules: {rate:.0f} transactions/s, {share:.1f} % of what the wire allows")
    with played.Network(100) as network:
        bus = "  b{}: {{ protocol: modbus-tcp, address: '127.0.0.1:{}', period: 50ms }}\n"
        buses = "".join(bus.format(n, port) for n, port in enumerate(network.ports))
        units = "".join(f"  m{n}: {{ type: modbus-node, bus: b{n}, {tables} }}\n" for n in range(100))
        with Gateway(f"buses:\n{buses}devices:\n{units}") as gateway:
            wait_for(gateway.is_online)
            time.sleep(1)
            network.gaps.clear()
            share, gaps = gateway.percent_of_core(5), sorted(network.gaps)
    periods = f"a mean period of {1000 * sum(gaps) / len(gaps):.1f} ms, the longest {1000 * gaps[-1]:.0f} ms"
    print(f"Modbus-TCP, 100 modules: {periods}; {share:.1f} % of a core")


def qpr() -> None:
    [[nanoseconds]] = in_turn(cycle=lambda: [float(output(BASELINES, "qpr", LIST))]).values()
    devices = "".join(f"  q{n}: {{ type: QPR346-21, soft: true, program: {LIST} }}\n" for n in range(100))
    with Gateway(f"devices:\n{devices}") as gateway:
        share = median(gateway.percent_of_core(SECONDS) for _ in range(ROUNDS))
    print(f"Soft QPR, 50 networks: {nanoseconds:.0f} ns a cycle; 100 that never rest take {share:.1f} % of a core")


def many(count: int) -> str:
    """Half of them in memory, and half derived from those."""
    pairs = (f"  area.t{n}: {{ type: u16 }}\n  area.d{n}: {{ from: area.t{n} }}\n" for n in range(count // 2))
    return f"modbus: [{{ unit: 1, holding_registers: {{ 0: area.t0..124 }} }}]\ntags:\n{''.join(pairs)}"


def footprint() -> None:
    for name, profile in ("The demo", None), ("100,000 tags", many(100_000)):
        with Gateway(profile) as gateway:
            time.sleep(1)
            share = gateway.percent_of_core(3)
            sizes = f"{gateway.megabytes():.1f} MB resident, {gateway.megabytes('VmHWM'):.1f} at the peak"
            print(f"{name}: {sizes}; {share:.2f} % of a core")
    with Gateway(many(100_000)) as gateway:
        for number in range(5):
            gateway.path.write_text(gateway.path.read_text() + f"  extra{number}: {{ type: bool }}\n")
            assert gateway.ask("profile/reload", "POST")["revision"] == 2 + number
        time.sleep(1)
        print(f"After five reloads: {gateway.megabytes():.1f} MB resident, {gateway.megabytes('VmHWM'):.1f} at most")


def reload() -> None:
    def trial(count: int) -> list[float]:
        with Gateway(many(count)) as gateway:
            # Renamed into place, it is whole at once, and the request comes before the watcher's wait is over.
            gateway.path.with_name("new").write_text(gateway.path.read_text() + "  extra: { type: bool }\n")
            gateway.path.with_name("new").replace(gateway.path)
            start = time.monotonic()
            assert gateway.ask("profile/reload", "POST")["revision"] == 2
            return [gateway.start_seconds, time.monotonic() - start]

    small, large = in_turn(small=lambda: trial(10_000), large=lambda: trial(100_000)).values()
    for name, few, more in zip(["Start", "Reload"], small, large, strict=True):
        print(f"{name}: {1e3 * few:.0f} ms for 10,000 tags, {1e3 * more:.0f} for 100,000; {more / few:.1f} times")
    with Gateway(many(100_000)) as gateway, running(LOAD, TOOLS / "mbload", gateway.modbus, 1, 1, 125, 6) as load:
        gateway.path.write_text(gateway.path.read_text() + "  extra: { type: bool }\n")
        verdict = "none fails" if load.wait() == 0 else "ONE FAILS"
        print(f"Reads during a reload: {verdict}; revision {gateway.ask('profile')['revision']} runs")


def logic() -> None:
    """10,000 timers that a blinker restarts every two seconds, and 10,000 run-hour counters."""
    blinker = "tags:\n  run: { expr: sys.heartbeat % 4 < 2 }\n  always: { expr: sys.uptime >= 0 }\n"
    for name, call in ("timers", "ton(run, {}ms)"), ("run-hour counters", "hours(always) + {}"):
        tags = "".join(f"  t{n}: {{ expr: '{call.format(100 + n % 1800)}' }}\n" for n in range(10_000))
        with Gateway(blinker + tags) as gateway:
            print(f"10,000 {name}: {median(gateway.percent_of_core(4) for _ in range(3)):.1f} % of a core")


def scenarios() -> None:
    """A day of all three buses, and a year of logic alone."""
    oven, year, day = WORK / "oven.yaml", WORK / "year.yaml", WORK / "day.yaml"
    oven.write_text(
        "version: 1\ntags:\n  run: { type: bool }\n  flow: { type: f32, initial: 12.5 }\n"
        "  fan: { expr: 'tof(ton(run, 5s), 10min)' }\n  worked: { expr: hours(run) }\n"
        "  used: { expr: 'total(filter(run ? flow : 0, 1min), 1h)' }\n"
        "alarms: { service: { when: worked > 2000, for: 5s, latch: true } }\n"
    )
    shift = "  - set: { run: true }\n  - wait: 16h\n  - set: { run: false }\n  - wait: 8h\n"
    year.write_text("steps:\n" + 365 * shift + "  - expect: { worked: 5840, service.active: true }\n")
    day.write_text("steps: [wait: 24h, expect: { rack.online: true, valves.online: true, sorter.online: true }]")
    for name, profile, steps in (
        ("A year of tags", oven, year),
        ("A day of the demo", TARGET / "../profiles/demo.yaml", day),
    ):
        start = time.monotonic()
        output(TARGET / "release/ferrule", "test", profile, steps)
        print(f"{name}: {time.monotonic() - start:.1f} s")


def mqtt() -> None:
    """Twenty gateways whose 125 tags change ten times a second, a broker and a subscriber."""
    quiet = WORK / "mosquitto.conf"
    quiet.write_text("log_dest none\n")
    for form in "json", "sparkplug":
        with serving("/usr/sbin/mosquitto", "-c", quiet, "-p", core=LOAD) as port, contextlib.ExitStack() as stack:
            shared = [f"URL=mqtt://127.0.0.1:{port}", f"FORMAT={form}", "TAGS=t*"]
            profile = CHANGING.replace("DEVICES", "").replace("% 10", "% 100")
            named = ([f"FERRULE_MQTT__{setting}" for setting in [*shared, f"NAME=g{n}"]] for n in range(20))
            gateways = [stack.enter_context(Gateway(profile, SERVER, *variables)) for variables in named]
            time.sleep(2)
            before = [gateway.cpu_seconds() for gateway in gateways]
            listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-t", "#", "-R", "-W", "5", "-F", "%l"]
            sizes = [int(size) for size in subprocess.run(listen, capture_output=True, check=False).stdout.split()]
            share = (sum(gateway.cpu_seconds() for gateway in gateways) - sum(before)) / 5
            waiting = max(gateway.metric("mqtt_buffered") + gateway.metric("mqtt_lost_total") for gateway in gateways)
            rate = f"{len(sizes) / 5:,.0f} messages/s, {sum(sizes) / 5e6:.2f} MB/s"
            print(f"MQTT, {form}: {rate}; the gateways take {share:.0%} of a core; at most {waiting:.0f} changes wait")


if __name__ == "__main__":
    os.sched_setaffinity(0, {LOAD})
    every = modbus, rest, link, racks, pnet, modules, qpr, footprint, reload, logic, scenarios, mqtt
    every += recorded.storage, recorded.rate, recorded.kills
    parts = {part.__name__: part for part in every}
    try:
        for name in sys.argv[1:] or parts:
            parts[name]()
            sys.stdout.flush()
    finally:
        subprocess.run(["rm", "-r", WORK], check=True)
