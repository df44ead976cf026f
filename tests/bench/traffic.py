"""Visitors for the fleet's benchmarks."""
import collections
import contextlib
import http.client
import random
import re
import subprocess
import threading
import time

Visit = collections.namedtuple("Visit", "sent_at answered_at path body cache_status")
VISITORS_PER_EDGE = 4


@contextlib.contextmanager
def visitors(edges, paths, per_s):
    """While it lasts, each edge gets about `per_s` requests a second, at random times. Gives the
    growing list of visits."""
    visits, done = [], threading.Event()

    def visit(port, chance):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        while not done.wait(chance.expovariate(per_s / VISITORS_PER_EDGE)):
            path, sent_at = chance.choice(paths), time.monotonic()
            connection.request("GET", path)
            response = connection.getresponse()
            visits.append(Visit(sent_at, time.monotonic(), path, response.read().decode(),
                                response.headers.get("Cache-Status", "")))
            assert response.status == 200

    threads = [threading.Thread(target=visit, args=(edge.port, random.Random(seed)))
               for seed, edge in enumerate(edges * VISITORS_PER_EDGE)]
    for thread in threads:
        thread.start()
    try:
        yield visits
        assert all(thread.is_alive() for thread in threads), "a request failed"
    finally:
        done.set()
        for thread in threads:
            thread.join()


def start_wrk(edge, path, seconds, connections, limit=2 ** 53):
    """`path` is a Lua expression of n, the request's number. It stops after `limit` answers."""
    script = edge.folder / "wrk.lua"
    script.write_text(f"""
        local n, answers = -2, 0
        function request() n = n + 1; return wrk.format(nil, {path}) end
        function response()
            answers = answers + 1
            if answers == {limit} then print("enough"); io.flush(); wrk.thread:stop() end
        end
        function done(summary, latency)
            print("result", summary.requests, latency:percentile(50), latency:percentile(99),
                  summary.errors.status)
        end""")
    return subprocess.Popen(["wrk", "-t1", f"-c{connections}", f"-d{seconds}", "-s", script,
                             edge.url()], stdout=subprocess.PIPE, text=True)


def wrk_result(wrk):
    """Requests, and the median and 99th percentile of their latency in microseconds."""
    *result, errors = map(int, re.search("result(.*)", wrk.communicate()[0])[1].split())
    assert errors == 0
    return result
