"""A real three-tier fleet that is short of room."""
import itertools
import random

from harness.topology import HOST, Topology
from harness.waiting import wait_until

LINKS = {"shield": (None, 8), "middle": ("shield", 2), "west": ("middle", 1),
         "east": ("middle", 1)}

# Each node has room for about 14 of these.
PATHS = [f"/{number}" for number in range(36)]
HOT = "/hot"


def body_of(path):
    return path.ljust(60000, ".")


def test_copies_follow_demand_and_outlive_a_peer(make_edge, origin, redis, controller, freshet):
    origin.handle("*", lambda exchange: exchange.respond(body_of(exchange.path)))
    fleet = Topology(make_edge, origin, redis, LINKS)
    controller.start(fleet.yaml())
    fleet.start(zone="memory=1m")
    generator = random.Random(1)

    def traffic(hot_at, leaves=("west", "east"), count=60):
        """Returns how many requests reached the origin."""
        before = origin.requests()
        for turn, leaf in zip(range(count), itertools.cycle(leaves)):
            path = generator.choice(PATHS)
            assert fleet.get(leaf, path).text == body_of(path)
            if turn % 4 == 0:
                assert fleet.get(hot_at, HOT).text == body_of(HOT)
        return origin.requests() - before

    def settles_at(leaf):
        traffic(leaf)
        return leaf in fleet.field(HOT, "plan") and leaf in fleet.field(HOT, "holder_names")

    wait_until(lambda: settles_at("west") and fleet.field(HOT, "plan") == "west")
    inspection = freshet.on_fleet("inspect", f"http://{HOST}{HOT}").stdout
    assert "Keep at west: saves" in " ".join(inspection.split())
    wait_until(lambda: traffic("west") <= 6, "the fleet to hold nine in ten between its nodes")
    assert fleet["east"].counters()["peer_hits"] > 0

    # Until a plan tells east where the copy is, a few of its requests may go past west.
    asked = origin.requests(HOT)
    wait_until(lambda: settles_at("east"))
    assert origin.requests(HOT) <= asked + 3

    # Any of the three may be the one that asks west, and each learns from its first failure.
    fleet["west"].kill()
    traffic("east", ["east"], count=120)
    failures = [fleet[name].counters()["peer_failures"] for name in ("east", "middle", "shield")]
    assert 1 <= max(failures) <= 2
