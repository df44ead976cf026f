"""Requests that meet a fill in flight, in one worker or across several."""
import http.client
import os
import signal

import pytest

from harness.origin import Gate
from harness.waiting import wait_until


def crowd(edge, path, each=3, **headers):
    """Sends requests through every worker, and returns when all are waiting."""
    connections = [connection for _ in range(each)
                   for connection in edge.connect_to_each_worker().values()]
    pending = [edge.send(path, over=connection, **headers) for connection in connections]
    edge.wait_for_clients(len(pending))
    return pending


def in_two_parts(first, second, gate, chunked=True, **headers):
    def handler(exchange):
        send = exchange.chunk if chunked else exchange.write
        framing = {"transfer_encoding": "chunked"} if chunked else {
            "content_length": len(first) + len(second)}
        exchange.head(**{"cache_control": "max-age=100", **framing, **headers})
        send(first)
        gate.wait()
        send(second)
        if chunked:
            exchange.chunk("")
    return handler


def test_simultaneous_misses_make_one_fetch(origin, edge):
    gate = Gate()
    origin.serve("/a", "page", gate=gate)
    pending = crowd(edge.start(), "/a")

    gate.open()

    replies = [each.reply() for each in pending]
    assert [reply.text for reply in replies] == ["page"] * 6
    assert sum("collapsed" in reply.cache for reply in replies) == 5
    assert origin.requests("/a") == 1


@pytest.mark.parametrize("body", ["old", "new"])
def test_simultaneous_requests_for_an_expired_copy_make_one_fetch(origin, edge, body):
    origin.serve("/a", "old", cache_control="max-age=100", age=99)
    edge.start().get("/a")
    gate = Gate()
    origin.serve("/a", body, gate=gate, cache_control="max-age=100")

    def is_revalidating():
        probes.append(edge.send("/a"))
        return origin.requests("/a") == 2
    probes = []
    wait_until(is_revalidating)
    pending = crowd(edge, "/a")
    gate.open()

    assert [each.reply().text for each in pending] == [body] * 6
    assert origin.requests("/a") == 2


@pytest.mark.parametrize("disk, size", [(None, 100), (None, 500_000), ("16m", 500_000)])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_second_client_streams_the_growing_body(origin, edge, chunked, disk, size):
    first, second, gate = os.urandom(size), os.urandom(size), Gate()
    origin.handle("/a", in_two_parts(first, second, gate, chunked))
    edge.start(disk=disk)

    replies = [edge.send("/a", over=each).head() for each in edge.connect_to_each_worker().values()]
    assert all(reply.read(size) == first for reply in replies)
    gate.open()

    assert all(reply.body == second for reply in replies)
    assert origin.requests("/a") == 1


@pytest.mark.parametrize("moment", ["before the header", "within the body"])
def test_a_fill_completes_when_its_client_leaves(origin, edge, moment):
    gate = Gate()
    edge.start()
    if moment == "before the header":
        origin.serve("/a", "onetwo", gate=gate)
        client = edge.send("/a")
        origin.wait_for("/a")
    else:
        origin.handle("/a", in_two_parts("one", "two", gate))
        client = edge.send("/a").head()

    client.close()
    wait_until(lambda: edge.counters()["waiting"] == 0)
    gate.open()

    wait_until(lambda: edge.counters()["objects"] == 1)
    assert edge.get("/a").text == "onetwo"
    assert origin.requests("/a") == 1


def test_a_private_answer_goes_to_its_own_client_alone(origin, edge):
    gate = Gate()

    def personal(exchange):
        gate.wait()
        exchange.respond(exchange.headers["X-Who"], cache_control="private")
    origin.handle("/a", personal)
    edge.start()
    pending = [edge.send("/a", x_who=who) for who in range(6)]
    edge.wait_for_clients(6)

    gate.open()

    assert [each.reply().text for each in pending] == list("012345")


def test_after_a_private_answer_the_others_do_not_queue_behind_each_other(origin, edge):
    first, rest = Gate(), Gate()

    def private(exchange):
        (first if origin.requests("/a") == 1 else rest).wait()
        exchange.respond("page", cache_control="private")
    origin.handle("/a", private)
    pending = crowd(edge.start(), "/a")

    first.open()
    origin.wait_for("/a", 6)
    rest.open()

    assert [each.reply().text for each in pending] == ["page"] * 6


def test_waiting_requests_for_another_variant_get_their_own(origin, edge):
    gate = Gate()

    def by_language(exchange):
        gate.wait()
        exchange.respond(exchange.headers["Accept-Language"], vary="Accept-Language")
    origin.handle("/a", by_language)
    edge.start()
    languages = ["de", "fr"] * 3
    pending = [edge.send("/a", accept_language=language) for language in languages]
    edge.wait_for_clients(6)

    gate.open()

    assert [each.reply().text for each in pending] == languages
    assert origin.requests("/a") == 2


def test_a_request_stops_waiting_for_a_fill_that_hangs(origin, edge):
    gate = Gate()
    origin.serve("/a", "slow", gate=gate)
    edge.start("freshet_collapse_timeout 50ms;")
    first = edge.send("/a")
    origin.wait_for("/a")
    origin.serve("/a", "quick")

    assert edge.get("/a").text == "quick"
    gate.open()
    assert first.reply().text == "slow"
    assert edge.get("/a").text == "quick"


@pytest.mark.parametrize("disk, size", [(None, 50_000), ("16m", 150_000)])
def test_a_body_that_outgrows_the_limit_still_reaches_every_client(origin, edge, disk, size):
    first, second, gate = os.urandom(size), os.urandom(2_000_000), Gate()
    origin.handle("/a", in_two_parts(first, second, gate))
    edge.start(zone="memory=16m max_object=300k", disk=disk)
    replies = [edge.send("/a", over=each).head() for each in edge.connect_to_each_worker().values()]

    gate.open()

    assert all(reply.body == first + second for reply in replies)
    assert edge.counters()["objects"] == 0


def test_a_client_is_cut_off_rather_than_given_two_versions_of_an_outgrown_body(origin, edge):
    gate, rest = Gate(), b"." * 1_000_000
    origin.handle("/a", in_two_parts(b"old", rest, gate))
    edge.start(zone="memory=16m max_object=100k")
    leader, follower = edge.send("/a").head(), edge.send("/a").head()

    origin.handle("/a", in_two_parts(b"new", rest, gate))
    gate.open()

    assert leader.body == b"old" + rest
    with pytest.raises(http.client.IncompleteRead):
        follower.response.read()


def test_a_graceful_stop_lets_waiting_requests_finish(origin, edge):
    gate = Gate()
    origin.serve("/a", "page", gate=gate)
    pending = crowd(edge.start(), "/a", each=2)

    edge.send_signal(signal.SIGQUIT)
    edge.wait_for_log("gracefully shutting down", 2)
    gate.open()

    assert [each.reply().text for each in pending] == ["page"] * 4
    assert edge.child.wait(30) == 0
