"""Origins that fail, stall or cut a response short."""
import http.client

import pytest

from harness.origin import Gate


def test_an_unreachable_origin_gives_nginxs_own_error(origin, edge):
    edge.start()
    origin.stop()

    reply = edge.get("/a")

    assert (reply.status, reply.detail) == (502, "origin-failed")
    assert "nginx" in reply.text


def test_an_expired_copy_stands_in_for_an_unreachable_origin(origin, edge):
    origin.serve("/a", "page")
    edge.start("freshet_ttr 20ms;").get("/a")
    origin.stop()

    reply = edge.get_until("/a", lambda reply: reply.detail)

    assert (reply.status, reply.text, reply.detail) == (200, "page", "stale-if-error")


def test_a_failing_origin_is_left_alone_for_a_while(origin, edge):
    origin.serve("/a", "page")
    edge.start("freshet_ttr 20ms;").get("/a")
    origin.serve("/a", "broken", status=500)
    first = edge.get_until("/a", lambda reply: reply.detail)
    asked = origin.requests("/a")

    replies = [edge.get("/a") for _ in range(10)]

    assert first.cache["fwd-status"] == "500"
    assert {(reply.status, reply.text) for reply in [first, *replies]} == {(200, "page")}
    assert origin.requests("/a") - asked <= 2

    origin.serve("/a", "mended")
    assert edge.get_until("/a", lambda reply: not reply.detail).text == "mended"


@pytest.mark.parametrize("ban", ["max-age=0, must-revalidate", "no-cache", "s-maxage=0",
                                 "max-age=0, proxy-revalidate", "max-age=0, stale-if-error=0"])
def test_no_stale_copy_where_the_origin_forbids_it(origin, edge, ban):
    origin.serve("/a", "page", cache_control=ban)
    edge.start().get("/a")

    origin.serve("/a", "broken", status=503)
    reply = edge.get("/a")
    assert (reply.status, reply.text) == (503, "broken")

    origin.stop()
    assert edge.get("/a").status == 502


def test_stale_if_error_sets_the_limit(origin, edge):
    origin.serve("/within", "page", cache_control="max-age=10, stale-if-error=100", age=50)
    origin.serve("/beyond", "page", cache_control="max-age=10, stale-if-error=100", age=150)
    edge.start()
    edge.get("/within"), edge.get("/beyond")
    origin.stop()

    assert (edge.get("/within").status, edge.get("/beyond").status) == (200, 502)


def test_stale_while_revalidate_answers_before_the_origin_does(origin, edge):
    origin.serve("/a", "old", cache_control="max-age=10, stale-while-revalidate=100", age=20)
    edge.start().get("/a")
    gate = Gate()
    origin.serve("/a", "new", gate=gate, cache_control="max-age=100")
    connection = edge.connect()

    for _ in range(3):
        reply = edge.send("/a", over=connection).head()
        assert (reply.read(3), reply.detail) == (b"old", "stale-while-revalidate")
    gate.open()

    assert edge.get_until("/a", lambda reply: reply.text == "new").hit
    assert origin.requests("/a") == 2


@pytest.mark.parametrize("disk", [None, "16m"])
@pytest.mark.parametrize("size", [1000, 300_000])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_cut_body_is_not_stored_and_every_client_can_tell(origin, edge, chunked, size, disk):
    gate = Gate()

    def cut(exchange):
        if chunked:
            exchange.head(transfer_encoding="chunked", cache_control="max-age=100")
            exchange.chunk("x" * size)
        else:
            exchange.head(content_length=size + 1, cache_control="max-age=100")
            exchange.write("x" * size)
        gate.wait()
        exchange.hang_up()
    origin.handle("/a", cut)
    edge.start("proxy_http_version 1.1;", disk=disk)
    replies = [edge.send("/a", over=each).head() for each in edge.connect_to_each_worker().values()]
    assert [reply.read(size) for reply in replies] == [b"x" * size] * 2

    gate.open()

    for reply in replies:
        with pytest.raises(http.client.IncompleteRead):
            reply.response.read()
    origin.serve("/a", "whole")
    assert edge.get("/a").text == "whole"


def test_a_cut_replacement_leaves_the_old_copy_to_stand_in(origin, edge):
    def cut(exchange):
        exchange.head(content_length=100, etag='"2"')
        exchange.hang_up()
    origin.serve("/a", "page", cache_control="max-age=0")
    edge.start().get("/a")
    origin.handle("/a", cut)
    with pytest.raises(http.client.IncompleteRead):
        edge.get("/a")
    origin.stop()

    assert edge.get("/a").text == "page"


@pytest.mark.parametrize("garbage", [
    "HTTP/1.1 200 OK\r\nContent-Length: 2\r\nETag: \"1\"\r\n",
    "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nBad\0Name: 1\r\n\r\nok",
    "HTTP/1.1 200 OK\r\nETag: \"1\"\r\nX-Long: " + "x" * 70000 + "\r\n\r\nok",
    "",
], ids=["cut", "nul", "long", "empty"])
def test_a_malformed_header_gives_what_plain_proxy_pass_gives(origin, edge, garbage):
    origin.handle("*", lambda exchange: (exchange.write(garbage), exchange.hang_up()))
    edge.start(server=f"location /plain {{ proxy_pass {origin.url}; }}")

    cached, plain = edge.get("/a"), edge.get("/plain")

    assert (cached.status, cached.body) == (plain.status, plain.body) and plain.status == 502
    assert edge.counters()["objects"] == 0


def test_those_who_wait_for_a_silent_origin_share_its_timeout(origin, edge):
    gate = Gate()
    origin.serve("/a", gate=gate)
    edge.start("proxy_read_timeout 1s;")

    pending = [edge.send("/a") for _ in range(5)]

    assert [each.reply().status for each in pending] == [504] * 5
    assert origin.requests("/a") == 1
    gate.open()


@pytest.mark.parametrize("status", [403, 404, 410])
def test_a_removed_page_does_not_come_back_when_the_origin_fails(origin, edge, status):
    origin.serve("/a", "page", cache_control="max-age=0")
    edge.start().get("/a")
    origin.serve("/a", "gone", status=status, etag=None)
    assert edge.get("/a").status == status

    origin.stop()

    assert edge.get("/a").status == 502
