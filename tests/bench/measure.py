"""Puts a load on servers in turn, and prints the medians."""
import contextlib
import json
import os
import re
import statistics
import subprocess
import time

from rig import BUILD

ROUNDS = int(os.environ.get("FRESHET_BENCH_ROUNDS", 11))

# What a run leaves to do is part of its cost: a server has done it once it is this idle.
IDLE_S, IDLE_SHARE = 0.3, 0.02

SERVER_CORE, CLIENT_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))


@contextlib.contextmanager
def on_core(core):
    """Processes that are started within it stay on that core."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def send_load(server, origin, folder, *shape):
    """Fails unless every response is the origin's, byte for byte. load.c explains `shape`."""
    words = [BUILD / "bench/load", server.port, origin.body_file(folder), f"/{folder}", *shape]
    with on_core(CLIENT_CORE):
        return json.loads(subprocess.check_output([str(word) for word in words]))


def send_wrk(server, origin, folder, _, objects, seconds):
    """A slower reader of one object, which checks only the status."""
    assert objects == 1
    with on_core(CLIENT_CORE):
        said = subprocess.check_output(
            ["wrk", "-t1", "-c64", f"-d{seconds}s", "--latency", "-H", "Host: bench.test",
             f"http://127.0.0.1:{server.port}/{folder}/0000000"], text=True)
    assert "Non-2xx" not in said and "errors" not in said, said
    p99, unit = re.search(r"99% +([\d.]+)(us|ms|s)", said).groups()
    return {"responses": int(re.search(r"(\d+) requests in", said)[1]), "seconds": seconds,
            "p99_us": float(p99) * {"us": 1, "ms": 1e3, "s": 1e6}[unit]}


def cpu_seconds(server):
    """The server's own, and with its helpers'."""
    own = server.cpu_seconds()
    return own, own + sum(helper.cpu_seconds() for helper in server.helpers)


def cpu_seconds_once_idle(server):
    before = cpu_seconds(server)
    while True:
        time.sleep(IDLE_S)
        after = cpu_seconds(server)
        if after[1] - before[1] < IDLE_S * IDLE_SHARE:
            return after
        before = after


def run(server, origin, folder, *shape, hits, client=send_load):
    """With `hits` no request may reach the origin, and otherwise each must."""
    asked, before = origin.requests(), cpu_seconds(server)
    seen = client(server, origin, folder, *shape)
    after, count = cpu_seconds_once_idle(server), seen["responses"]
    asked = origin.requests() - asked
    assert asked == (0 if hits else count), f"{server.name}: {asked} of {count} reached the origin"
    server.check_loopback()
    return {"own_us": (after[0] - before[0]) / count * 1e6,
            "cpu_us": (after[1] - before[1]) / count * 1e6,
            "rate": count / seen["seconds"], "p99_ms": seen["p99_us"] / 1000}


def compare(title, trials):
    """`trials` has, by name, functions that take the round's number and make a run. Each round
    begins one further on. Ratios are to the first trial, and are taken within each round."""
    names, runs = list(trials), {name: [] for name in trials}
    for number in range(ROUNDS):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            runs[name].append(trials[name](number))

    bases = [each["cpu_us"] for each in runs[names[0]]]
    print(f"\n| {title} | CPU, µs | range | ratio | server alone, µs | requests/s | p99, ms |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, its in runs.items():
        median = {key: statistics.median(each[key] for each in its) for key in its[0]}
        costs = [each["cpu_us"] for each in its]
        ratio = statistics.median(cost / base for cost, base in zip(costs, bases))
        print(f"| {name} | {median['cpu_us']:.1f} | {min(costs):.1f}–{max(costs):.1f} | "
              f"{ratio:.2f} | {median['own_us']:.1f} | {median['rate']:,.0f} | "
              f"{median['p99_ms']:.1f} |", flush=True)
