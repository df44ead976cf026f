"""A killed worker costs its own connections and those that stream its fills, and nothing else."""
import http.client
import itertools
import os
import socket
import time

import pytest

from harness.mishaps import SPOIL_FREED_MEMORY, doom_worker, lock_trap
from harness.origin import Gate
from harness.waiting import PATIENCE_S, wait_until

TAKEOVER_S = 2
BODY = os.urandom(400_000)


def stall_once(origin, path, sent=None, chunked=False):
    """The first answer stops for good, before its header or after `sent` bytes of the body. The
    gate lets it hang up."""
    gate = Gate()

    def handler(exchange):
        origin.serve(path, BODY)
        if sent:
            framing = {"transfer_encoding": "chunked"} if chunked else {"content_length": len(BODY)}
            exchange.head(etag='"first"', **framing)
            (exchange.chunk if chunked else exchange.write)(BODY[:sent])
        gate.wait()
        exchange.hang_up()
    origin.handle(path, handler)
    return gate


def test_a_claim_is_taken_over_by_one_who_waited(origin, edge):
    stall_once(origin, "/a")
    edge.start("freshet_collapse_timeout 1h;")
    (filler, first), (_, second) = edge.connect_to_each_worker().items()
    edge.send("/a", over=first)
    origin.wait_for("/a")
    waiting = edge.send("/a", over=second)
    edge.wait_for_clients(2)

    edge.kill_worker(filler)
    killed_at = time.monotonic()
    origin.wait_for("/a", 2)

    assert time.monotonic() - killed_at < TAKEOVER_S
    assert waiting.reply().body == BODY and edge.get("/a").hit


@pytest.mark.parametrize("disk", [None, "16m"])
def test_death_in_mid_body_fails_its_readers_and_spares_the_rest(origin, edge, disk):
    origin.serve("/kept", BODY)
    stall_once(origin, "/a", sent=100_000)
    edge.start(disk=disk).get("/kept")
    (filler, first), (_, second) = edge.connect_to_each_worker().items()
    edge.send("/a", over=first).head()
    reader = edge.send("/a", over=second).head()
    assert reader.read(100_000) == BODY[:100_000]

    edge.kill_worker(filler)
    killed_at = time.monotonic()
    with pytest.raises(http.client.IncompleteRead):
        reader.body

    assert time.monotonic() - killed_at < TAKEOVER_S
    wait_until(lambda: len(edge.workers() - {filler}) == 2)
    assert edge.get("/a").body == BODY
    assert edge.get("/kept").body == BODY and origin.requests("/kept") == 1
    assert (edge.counters()["objects"], edge.counters()["repairs"]) == (2, 0)
    wait_until(lambda: len(edge.files()) == (2 if disk else 0))


@pytest.mark.parametrize("disk", [None, "16m"])
def test_after_death_in_the_lock_copies_need_only_a_304(folder, origin, edge, disk):
    bodies = {f"/kept/{size}": BODY[:size] for size in (10, 3000, 60_000, 300_000)}
    for path, body in bodies.items():
        origin.serve(path, body)
    origin.serve("*", "filler")
    edge.start("freshet_ttr 1h;", disk=disk, env=lock_trap(folder))
    for path in bodies:
        edge.get(path)
    fresh_paths = (f"/new/{number}" for number in itertools.count())

    def is_dead_after_a_miss(pid):
        try:
            edge.get(next(fresh_paths))
        except (OSError, http.client.HTTPException):
            pass
        return pid not in edge.workers()

    for deaths in range(1, 6):
        pid = min(wait_until(lambda: len(edge.workers()) == 2 and edge.workers()))
        doom_worker(edge, pid)
        wait_until(lambda: is_dead_after_a_miss(pid))

        for path, body in bodies.items():
            reply = edge.get(path)
            assert reply.body == body and reply.cache["fwd-status"] == "304"
            assert edge.get(path).hit
        assert edge.counters()["repairs"] == deaths


@pytest.mark.parametrize("sent", [None, 1000], ids=["asking", "filling"])
def test_a_fill_that_is_cancelled_ends_without_a_crash(origin, edge, sent):
    stall_once(origin, "/a", sent)
    edge.start(main="worker_shutdown_timeout 100ms;", workers=1, env=SPOIL_FREED_MEMORY)
    worker, = edge.workers()
    pending = edge.send("/a")
    pending.head() if sent else origin.wait_for("/a")

    edge.reload()

    edge.wait_for_log(f"worker process {worker} exited")
    assert f"worker process {worker} exited with code 0" in edge.log
    assert edge.get("/a").body == BODY


def test_a_dead_worker_s_requests_do_not_count_as_waiting(origin, edge):
    stall_once(origin, "/a")
    edge.start(workers=1)
    edge.reload()  # so that the next worker takes another seat than this one's
    wait_until(lambda: len(edge.family()) == 2)
    pending = edge.send("/a")
    edge.wait_for_clients(1)

    edge.kill_worker(*edge.workers())

    wait_until(lambda: edge.counters()["waiting"] == 0, timeout=10, ignoring=OSError)
    pending.close()


def test_files_that_a_dead_worker_left_behind_are_removed(origin, edge):
    origin.serve("/a", BODY)
    edge.start(disk="16m").get("/a")
    kept, = wait_until(edge.files)
    run_of_the_store, count = divmod(int(kept.name, 16), 1 << 36)
    assert count == 0
    stray = kept.with_name(f"{(run_of_the_store - 1) << 36:016x}")
    stray.write_bytes(BODY)

    edge.kill_worker(min(edge.workers()))

    wait_until(lambda: edge.files() == [kept])
    assert edge.get_until("/a", lambda reply: reply.hit).body == BODY


@pytest.mark.parametrize("cause", ["origin", "worker"])
@pytest.mark.parametrize("directives", ["", "freshet_bypass 1;"], ids=["stored", "passed"])
def test_a_cut_body_never_looks_whole_to_a_child_that_speaks_http_1_0(origin, make_edge, cause,
                                                                      directives):
    gate = stall_once(origin, "/a", sent=1000, chunked=True)
    parent = make_edge("parent").start(f"proxy_http_version 1.1; proxy_buffering off; {directives}",
                                       workers=1)
    child = make_edge("child", parent).start("proxy_http_version 1.0;")
    reader = child.send("/a").head()
    assert reader.read(1000) == BODY[:1000]

    gate.open() if cause == "origin" else parent.kill_worker(*parent.workers())

    with pytest.raises(http.client.IncompleteRead):
        reader.body
    assert child.get_until("/a", lambda reply: reply.status == 200).body == BODY


def test_a_whole_body_of_unknown_length_ends_gently_in_http_1_0(origin, edge):
    origin.serve("/a", BODY, chunked=True, cache_control="private")
    edge.start()
    with socket.create_connection(("127.0.0.1", edge.port), PATIENCE_S) as connection:
        connection.sendall(b"GET /a HTTP/1.0\r\n\r\n")
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")

    assert body == BODY and b"Content-Length" not in head
