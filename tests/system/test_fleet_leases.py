"""Leases between a real controller and real edges."""
import pytest

from harness import wire
from harness.fleet import LONG_AGO, LONG_LEASES
from harness.origin import Gate
from harness.puppet import entries, run_script
from harness.waiting import wait_until

BUSY = "ttr: {policy: roca, min: 1s, max: 1s}"


def test_one_revalidation_renews_every_holder(origin, fleet, controller):
    controller.start(LONG_LEASES)
    edges = fleet.add_several(3)
    controller.stop()
    origin.serve("/a", "same", last_modified=LONG_AGO)
    for edge in edges:
        edge.get("/a")
    fleet.let_pass(200)
    fleet.redis.client.delete(fleet.redis.key("records"))
    controller.start()

    assert edges[0].get("/a").cache["fwd-status"] == "304"
    wait_until(lambda: fleet.leases("/a"))
    fleet.wait_for_edges()

    assert [edge.get("/a").hit for edge in edges] == [True] * 3
    assert origin.requests("/a") == 4


def test_a_new_version_ends_the_old_one_everywhere(origin, fleet, controller):
    controller.start(LONG_LEASES)
    *holders, newcomer = fleet.add_several(3)
    origin.serve("/a", "old", last_modified=LONG_AGO)
    for edge in holders:
        fleet.wait_for_lease(edge, "/a")

    fleet.let_pass(200)
    origin.serve("/a", "new")
    assert holders[0].get("/a").text == "old"
    assert newcomer.get("/a").text == "new"

    for edge in holders:
        edge.get_until("/a", lambda reply: reply.text == "new")


def test_a_busy_object_is_refreshed_with_no_visitor_waiting(origin, fleet, controller):
    controller.start("ttr: {policy: roca, min: 3s, max: 3s}")
    edge = fleet.add("edge")
    origin.serve("/a", "same")
    wait_until(lambda: edge.get("/a") and any(lease.refresher for lease in fleet.leases("/a")))
    fleet.wait_for_edges()

    edge.get_until("/a", lambda reply: reply.hit)
    gate, before = Gate(), origin.requests("/a")
    origin.serve("/a", "same", gate=gate)
    origin.wait_for("/a", before + 1)
    gate.open()

    assert origin.received("/a")[-1].headers["If-None-Match"]
    wait_until(lambda: fleet.redis.number("stats", "refreshes") >= 1)


def test_the_others_carry_on_when_the_refresher_dies(origin, fleet, controller):
    controller.start(BUSY)
    edges = {edge.name: edge for edge in fleet.add_several(2)}
    origin.serve("/a", "old")

    def refresher():
        for edge in edges.values():
            assert edge.get("/a").status == 200
        return fleet.redis.hash("obj:127.0.0.1/a").get("refresher")

    edges.pop(wait_until(refresher)).kill()
    origin.serve("/a", "new")
    (name, survivor), = edges.items()

    survivor.get_until("/a", lambda reply: reply.text == "new")
    wait_until(lambda: refresher() == name)
    refreshes = fleet.redis.number("stats", "refreshes")
    wait_until(lambda: refresher() and fleet.redis.number("stats", "refreshes") > refreshes)


def test_a_reload_reaches_running_edges(origin, fleet, controller):
    controller.start(LONG_LEASES)
    edge = fleet.add("edge", workers=2)
    origin.serve("/a", "old", last_modified=LONG_AGO)
    fleet.wait_for_lease(edge, "/a")
    origin.serve("/a", "new")

    controller.reload(LONG_LEASES + "\nrules: [{match: /a, ttr: {max: 300ms}}]")

    edge.get_until("/a", lambda reply: reply.text == "new")


def test_edges_obey_a_standby_once_it_leads(origin, fleet, make_controller):
    leader = make_controller().start(LONG_LEASES)
    make_controller().start(LONG_LEASES, until="standing by")
    edge = fleet.add("edge")
    origin.serve("/a", "same", last_modified=LONG_AGO)

    leader.kill()

    fleet.wait_for_lease(edge, "/a")


def test_with_no_controller_a_lease_lasts_only_until_unattended(origin, fleet, controller):
    controller.start("ttr: {policy: age, min: 200ms, unattended: 1s, max: 1h}")
    edge = fleet.add("edge")
    origin.serve("/a", "old", last_modified=LONG_AGO)
    fleet.wait_for_lease(edge, "/a")

    controller.kill()
    origin.serve("/a", "new")

    assert edge.get("/a").text == "old"
    edge.get_until("/a", lambda reply: reply.text == "new")


class Impostor:
    """Writes orders in a controller's place, to an edge that holds /a under a lease."""

    def __init__(self, origin, fleet, controller):
        controller.start(LONG_LEASES)
        self.fleet, self.redis, self.edge = fleet, fleet.redis, fleet.add("edge")
        origin.serve("/a", "old", last_modified=LONG_AGO)
        fleet.wait_for_lease(self.edge, "/a")
        controller.stop()
        self.term, self.stamp, _ = wire.read_orders(entries(self.redis, "orders")[-1])
        self.lease = fleet.leases("/a")[-1]
        fleet.let_pass(200)

    def batch(self, *leases, term=None, **options):
        return wire.order_batch(term or self.term, self.stamp, leases, **options)

    def send(self, batch):
        run_script(self.redis, "controller/daemon/lua/orders.lua", self.term, batch)
        self.fleet.wait_for_edges()


@pytest.fixture
def impostor(origin, fleet, controller):
    return Impostor(origin, fleet, controller)


def test_orders_of_an_older_term_are_ignored(impostor):
    ending = impostor.lease._replace(version=0, confirmed_at_ms=impostor.redis.now_ms())

    impostor.send(impostor.batch(ending, term=impostor.term - 1))
    assert impostor.edge.get("/a").hit

    impostor.send(impostor.batch(ending))
    impostor.edge.get_until("/a", lambda reply: not reply.hit)


def test_a_copy_loses_its_lease_to_another_version_even_if_it_seems_newer(origin, impostor):
    origin.serve("/a", "new")

    impostor.send(impostor.batch(impostor.lease._replace(
        version=1, confirmed_at_ms=impostor.lease.confirmed_at_ms - 5)))

    assert impostor.edge.get("/a").text == "new"


@pytest.mark.parametrize("fault", ["garbage", "cut", "newer format", "gap", "foreign"])
def test_an_order_that_cannot_be_read_means_revalidating(origin, impostor, fault):
    redis, good = impostor.redis, impostor.batch(impostor.lease)
    origin.serve("/a", "new")

    if fault == "gap":
        redis.client.hincrby(redis.key("fleet"), "orders", 1)
    elif fault == "foreign":
        redis.client.xadd(redis.key("orders"), {"not": "ours"})
    impostor.send({"garbage": b"\xff" * 40, "cut": good[:-3],
                   "newer format": impostor.batch(impostor.lease, version=2),
                   }.get(fault, impostor.batch()))

    impostor.edge.get_until("/a", lambda reply: reply.text == "new")


def test_an_order_of_an_unknown_kind_changes_nothing(impostor):
    impostor.send(impostor.batch() + wire.item(200, wire.text("127.0.0.1/a"), b"from the future"))

    assert impostor.edge.get("/a").hit


def test_a_repeated_lease_does_not_bring_a_purged_copy_back(origin, impostor, freshet):
    origin.serve("/a", "new")
    freshet.purge(impostor.edge.url("/a"), "--soft")

    impostor.send(impostor.batch(impostor.lease._replace(confirmed_at_ms=impostor.redis.now_ms())))

    assert impostor.edge.get("/a").text == "new"


def test_a_lease_cannot_exceed_the_rule(impostor):
    year_ms = 365 * 86400_000

    impostor.send(impostor.batch(impostor.lease._replace(
        ttr_ms=year_ms, confirmed_at_ms=impostor.redis.now_ms() + year_ms)))

    assert 60 < int(impostor.edge.get("/a").cache["ttl"]) <= 3600
