#!/usr/bin/python3
"""The learned policy on a real edge in fast time, beside a fixed TTL and beside replay."""
import bisect
import email.utils
import itertools
import random
import time

from policies import origin_requests_at
from rig import Rig, main
from harness.edge import Edge
from harness.origin import Origin
from harness.program import Freshet

SECONDS = 180
REQUESTS_PER_S = 200
YAML = "ttr: {min: 500ms, max: 120s, stale_target: 1%}"
DELAY = "1ms"  # of records and orders on loopback
LIVE_TTL = "1s"
TTLS_MS = 100, 200, 300, 400, 500, 700, 1000, 1400, 2000, 3000, 5000
TYPES = {"html": "text/html", "json": "application/json", "png": "image/png"}


class Site:
    """300 pages that are deployed together every 10 to 20 s, 4 feeds that each change every 1 to
    4 s, and 150 images that never change. A body is the number of changes so far."""

    def __init__(self, draw, start):
        def times(shortest, longest):
            gaps = (draw.uniform(shortest, longest) for _ in range(int(SECONDS / shortest)))
            return [round(at, 3) for at in itertools.accumulate(gaps, initial=start - shortest)]

        deploys = times(10, 20)
        self.changes = {f"/docs/part-{n % 8}/{n}.html": deploys for n in range(300)}
        self.changes.update({f"/feeds/{n}.json": times(1, 4) for n in range(4)})
        self.changes.update({f"/images/{n}.png": [start - 3600] for n in range(150)})

    def version(self, path, at):
        return bisect.bisect(self.changes[path], at)

    def answer(self, exchange):
        version = self.version(exchange.path, time.time())
        modified = email.utils.formatdate(self.changes[exchange.path][version - 1], usegmt=True)
        exchange.respond(str(version), last_modified=modified,
                         content_type=TYPES[exchange.path.rpartition(".")[2]])


class Cache:
    def __init__(self, rig, site, name, location="", redis=None):
        self.site, self.origin, self.stale = site, Origin().start(), 0
        rig.callback(self.origin.stop)
        self.origin.handle("*", site.answer)
        self.edge = rig.own(Edge(rig.folder, self.origin, name, redis)).start(
            location, workers=1, http="keepalive_requests 10000000;")
        self.connection = self.edge.connect()

    def get(self, path):
        current = self.site.version(path, time.time())
        self.connection.request("GET", path)
        self.stale += int(self.connection.getresponse().read()) < current


def visit(site, caches, draw):
    """Poisson requests with Zipf 0.9 popularity. Gives the lines of an access log."""
    paths = draw.sample(sorted(site.changes), len(site.changes))
    popularity = list(itertools.accumulate((rank + 1) ** -0.9 for rank in range(len(paths))))
    due = time.time()
    end = due + SECONDS
    while time.time() < end:
        due += draw.expovariate(REQUESTS_PER_S)
        time.sleep(max(0, due - time.time()))
        path, = draw.choices(paths, cum_weights=popularity)
        yield f'client - - [{time.time():.3f}] "GET {path} HTTP/1.1" 200 1\n'
        for cache in caches:
            cache.get(path)


def fast_time():
    """three minutes; the requests are simulated"""
    draw = random.Random(1)
    with Rig() as rig:
        controller = rig.controller().start(YAML)
        site = Site(draw, time.time())
        learned = Cache(rig, site, "learned", redis=rig.redis)
        fixed = Cache(rig, site, "fixed", f"freshet_ttr {LIVE_TTL};")
        (rig.folder / "log").write_text("".join(visit(site, (learned, fixed), draw)))
        (rig.folder / "changes").write_text("".join(
            f"{at:.3f}\t{path}\n" for path, times in site.changes.items() for at in times))

        def replay(ttl=None):
            sets = ["--set", f"ttr={{policy: fixed, min: {ttl}}}"] if ttl else []
            return Freshet(rig.folder, None).json("replay", "-c", controller.config_path, *sets,
                                                  "--log", "log", "--changes", "changes",
                                                  "--delay", DELAY)

        print("policy | requests | origin requests: live | replay | stale: live | replay")
        for name, cache, run in (("learned", learned, replay()),
                                 (f"fixed {LIVE_TTL}", fixed, replay(LIVE_TTL))):
            print(name, run["requests"], cache.origin.requests(), run["origin_requests"],
                  cache.stale, run["stale_responses"], sep=" | ")
        as_fresh = origin_requests_at([replay(f"{ms}ms") for ms in TTLS_MS], learned.stale)
        print(f"a fixed TTL as fresh as learned makes {as_fresh:.0f} origin requests in replay: "
              f"{as_fresh / learned.origin.requests():.2f} times as many")


if __name__ == "__main__":
    main(__doc__, ["all"], fast_time)
