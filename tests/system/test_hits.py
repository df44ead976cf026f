"""The plain life of a copy on a lone edge: fetched, served, expired, revalidated, replaced."""
import os

import pytest

SIZES = [0, 1, 2048, 2049, 64 * 1024, 64 * 1024 + 1, 1_500_000]


@pytest.mark.parametrize("disk", [None, "64m"])
def test_a_body_of_any_size_is_fetched_once_and_served_whole(origin, edge, disk):
    edge.start("freshet_ttr 1h;", disk=disk)
    for size in SIZES:
        for chunked in False, True:
            path, body = f"/{size}/{chunked}", os.urandom(size)
            origin.serve(path, body, chunked=chunked)

            miss, hit = edge.get(path), edge.get(path)

            assert (miss.cache["fwd"], miss.cache["stored"], hit.hit) == ("uri-miss", True, True)
            assert miss.body == body and hit.body == body
            assert origin.requests(path) == 1


def test_every_worker_serves_the_one_copy(origin, edge):
    origin.serve("/a", "page", x_custom=["one", "two"], content_type="text/html; charset=utf-8")
    edge.start(workers=3).get("/a")

    for connection in edge.connect_to_each_worker().values():
        reply = edge.get("/a", over=connection)
        assert reply.hit and reply.text == "page" and "Age" in reply.headers
        assert reply.headers.get_all("X-Custom") == ["one", "two"]
        assert reply.headers["Content-Type"] == "text/html; charset=utf-8"
    assert origin.requests("/a") == 1


def test_an_expired_copy_is_revalidated_then_replaced(origin, edge):
    origin.serve("/a", "old")
    edge.start("freshet_ttr 50ms;").get("/a")

    renewed = edge.get_until("/a", lambda reply: not reply.hit)
    assert (renewed.status, renewed.text, renewed.cache["fwd-status"]) == (200, "old", "304")
    assert origin.received("/a")[-1].headers["If-None-Match"] == renewed.headers["ETag"]

    origin.serve("/a", "new")
    replaced = edge.get_until("/a", lambda reply: reply.text == "new")
    assert (replaced.cache["fwd"], replaced.cache["fwd-status"]) == ("stale", "200")
    assert edge.counters()["objects"] == 1


def test_head_fills_the_cache_for_get(origin, edge):
    origin.serve("/a", "page")
    edge.start()

    head = edge.get("/a", method="HEAD")

    assert (head.body, head.headers["Content-Length"]) == (b"", "4")
    assert edge.get("/a").text == "page"
    assert [each.method for each in origin.received("/a")] == ["GET"]
