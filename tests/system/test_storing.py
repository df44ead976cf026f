"""What is stored, for whom, and for how long."""
import email.utils
import gzip
import time

import pytest


def twice(edge, path="/a", **headers):
    return edge.get(path, **headers), edge.get(path, **headers)


@pytest.mark.parametrize("response, reason", [
    ({"cache_control": "private, max-age=100"}, "private"),
    ({"cache_control": ["max-age=100", "No-Store"]}, "no-store"),
    ({"cache_control": "max-age=100", "cdn_cache_control": "no-store"}, "no-store"),
    ({"cache_control": "max-age=100", "x_accel_expires": 0}, "no-store"),
    ({"cache_control": "max-age=100", "set_cookie": "id=1"}, "set-cookie"),
    ({"vary": ["Accept", "*"]}, "vary-any"),
    ({"status": 302, "location": "/b"}, "status"),
    ({"status": 500}, "status"),
    ({"status": 301, "location": "/a"}, "self-redirect"),
    ({"status": 301, "location": "https://127.0.0.1/a"}, "self-redirect"),
    ({"content_type": "text/event-stream"}, "stream"),
    ({"x_accel_buffering": "no"}, "stream"),
], ids=str)
def test_nothing_overrides_a_ban_and_the_reason_is_given(origin, edge, response, reason):
    origin.serve("/a", "page", **response)
    edge.start("freshet_origin_ttl ignore;")

    replies = [edge.get("/a") for _ in range(6)]

    assert {(reply.text, reply.detail) for reply in replies} == {("page", reason)}
    assert origin.requests("/a") == 6


def test_a_ban_counts_even_if_its_field_is_hidden_from_visitors(origin, edge):
    origin.serve("/private", cache_control="private")
    origin.serve("/cookie", set_cookie="id=1")
    edge.start("proxy_hide_header Cache-Control; proxy_hide_header Set-Cookie;")

    for path in "/private", "/cookie":
        _, second = twice(edge, path)
        assert not second.hit
        assert "Cache-Control" not in second.headers and "Set-Cookie" not in second.headers

    edge.reload("proxy_hide_header Set-Cookie; proxy_ignore_headers Set-Cookie;")
    assert twice(edge, "/cookie")[1].hit


def test_a_url_that_becomes_cacheable_is_cached_again(origin, edge):
    origin.serve("/a", cache_control="no-store")
    edge.start()
    for _ in range(10):
        edge.get("/a")

    origin.serve("/a")

    assert [edge.get("/a").hit for _ in range(3)] == [False, False, True]


def test_no_other_visitor_gets_a_cookie(origin, edge):
    def with_cookie(exchange):
        exchange.respond("page", cache_control="no-cache", set_cookie=exchange.headers["X-Cookie"])
    origin.handle("/a", with_cookie)
    edge.start()

    assert edge.get("/a", x_cookie="id=ann").headers["Set-Cookie"] == "id=ann"
    assert "Set-Cookie" not in edge.get("/a").headers
    with_304 = edge.get("/a", x_cookie="id=bob")
    assert (with_304.cache["fwd-status"], with_304.headers["Set-Cookie"]) == ("304", "id=bob")
    origin.stop()
    assert "Set-Cookie" not in edge.get("/a").headers


@pytest.mark.parametrize("directives, is_shared", [
    ("max-age=100", False), (None, False), ("max-age=100, public", True), ("s-maxage=100", True)])
def test_an_answer_to_credentials_is_shared_only_if_the_origin_says_so(
        origin, edge, directives, is_shared):
    origin.handle("/a", lambda exchange: exchange.respond(
        exchange.headers["Authorization"] or "anonymous", cache_control=directives))
    edge.start().get("/a", authorization="Bearer ann")

    assert edge.get("/a").text == ("Bearer ann" if is_shared else "anonymous")
    assert edge.get("/a", authorization="Bearer bob").text.endswith("ann" if is_shared else "bob")


def by_cookie(**options):
    return lambda exchange: exchange.respond(exchange.headers["Cookie"] or "anonymous", **options)


def test_a_page_with_no_lifetime_is_never_mixed_up_with_a_cookie(origin, edge):
    origin.handle("/a", by_cookie())
    edge.start()

    first = edge.get("/a", cookie="id=ann")
    assert (first.text, first.detail) == ("id=ann", "cookie")
    assert edge.get("/a").text == "anonymous"
    assert edge.get("/a", cookie="id=bob").text == "id=bob"
    assert edge.get("/a").hit


@pytest.mark.parametrize("kind", ["image/png", "font/woff2", "text/css", "text/javascript"])
def test_a_request_with_a_cookie_uses_an_asset_but_does_not_supply_one(origin, edge, kind):
    origin.handle("/a", by_cookie(content_type=kind))
    edge.start()

    assert [reply.text for reply in twice(edge, cookie="id=ann")] == ["id=ann"] * 2
    assert edge.get("/a").text == "anonymous"
    assert edge.get("/a", cookie="id=bob").hit


def test_cookies_do_not_matter_where_the_origin_states_a_lifetime(origin, edge):
    origin.serve("/a", cache_control="max-age=100")

    assert twice(edge.start(), cookie="id=ann")[1].hit


def test_only_the_cookies_that_the_operator_names_matter(origin, edge):
    origin.handle("/a", by_cookie())
    edge.start("freshet_cookies session wp_user_*;").get("/a")

    assert edge.get("/a", cookie="_ga=1; consent=session").hit
    assert edge.get("/a", cookie="_ga=1; wp_user_7=ann").text == "_ga=1; wp_user_7=ann"
    assert edge.get("/a", cookie=["_ga=1", "session=2"]).detail == "cookie"


def in_seconds(seconds):
    return email.utils.formatdate(time.time() + seconds, usegmt=True)


@pytest.mark.parametrize("directives, response, ttl", [
    ("", {}, 10),
    ("freshet_ttr 5m;", {}, 300),
    ("", {"cache_control": "max-age=600"}, 600),
    ("", {"cache_control": "max-age=600", "age": 590}, 10),
    ("", {"cache_control": "max-age=600, s-maxage=60"}, 60),
    ("", {"cache_control": "max-age=600", "cdn_cache_control": "max-age=60"}, 60),
    ("", {"cache_control": "no-cache", "x_accel_expires": 60}, 60),
    ("", {"date": "Mon, 01 Jan 2085 00:00:00 GMT", "expires": "Mon, 01 Jan 2085 00:01:00 GMT"}, 60),
    ("freshet_origin_ttl cap;", {"cache_control": "max-age=600"}, 10),
    ("freshet_origin_ttl cap;", {"cache_control": "max-age=6"}, 6),
    ("freshet_origin_ttl cap;", {"cache_control": "max-age=600, immutable"}, 600),
    ("freshet_origin_ttl ignore;", {"cache_control": "no-cache", "etag": None}, 10),
    ("freshet_valid 1m;", {"etag": None}, 60),
    ("freshet_valid 1m;", {"cache_control": "max-age=30"}, 30),
    ("freshet_valid any 1m; freshet_valid 404 20s;", {"status": 404}, 20),
    ("freshet_valid any 1m; freshet_valid 404 20s;", {"status": 302, "location": "/b"}, 60),
], ids=str)
def test_the_lifetime(origin, edge, directives, response, ttl):
    origin.serve("/a", **response)

    miss, hit = twice(edge.start(directives))

    assert hit.hit and ttl - 3 <= int(miss.cache["ttl"]) <= ttl
    assert "X-Accel-Expires" not in hit.headers


def test_an_old_date_counts_as_age(origin, edge):
    origin.serve("/a", date=in_seconds(-7200), cache_control="max-age=3600")

    first, second = twice(edge.start())

    assert not second.hit and int(first.headers["Age"]) >= 7190


def test_a_response_that_is_almost_stale_is_fresh_only_for_what_is_left(origin, edge):
    origin.serve("/a", cache_control="max-age=60", age=59)
    edge.start()

    first = edge.get("/a")

    assert (int(first.cache["ttl"]) <= 1, int(first.headers["Age"]) >= 59) == (True, True)
    assert edge.get_until("/a", lambda reply: not reply.hit).cache["fwd"] == "stale"


def test_a_page_with_no_validator_and_no_lifetime_is_taken_for_dynamic(origin, edge):
    origin.serve("/a", etag=None)

    assert [reply.detail for reply in twice(edge.start())] == ["no-validator"] * 2


def test_a_304_updates_the_stored_header(origin, edge):
    origin.serve("/a", "page", cache_control="no-cache", x_kept="1", x_changed="1")
    edge.start().get("/a")
    origin.serve("/a", "page", cache_control="max-age=100", x_changed="2")

    for reply, is_hit in zip(twice(edge), [False, True]):
        assert (reply.hit, reply.text) == (is_hit, "page")
        assert (reply.headers["X-Kept"], reply.headers.get_all("X-Changed")) == ("1", ["2"])


def test_a_visitors_reload_does_not_reach_the_origin_unless_allowed(origin, edge):
    origin.serve("/a")
    edge.start().get("/a", cache_control="no-cache", pragma="no-cache")

    assert edge.get("/a", cache_control="no-cache").hit and edge.get("/a", pragma="no-cache").hit
    assert not {"Cache-Control", "Pragma"} & set(origin.received("/a")[0].headers)

    edge.reload("freshet_visitor_reload on;")
    assert edge.get("/a", cache_control="no-cache").cache["fwd-status"] == "304"
    assert edge.get("/a", cache_control="max-age=1000").hit


def test_only_if_cached_never_asks_the_origin(origin, edge):
    origin.serve("/a")
    edge.start()

    assert edge.get("/a", cache_control="only-if-cached").status == 504
    edge.get("/a")
    assert edge.get("/a", cache_control="only-if-cached").hit
    assert origin.requests("/a") == 1


def test_spellings_of_accept_encoding_share_two_variants(origin, edge):
    def negotiate(exchange):
        if exchange.headers["Accept-Encoding"] == "gzip":
            return exchange.respond(gzip.compress(b"page"), content_encoding="gzip",
                                    vary="Accept-Encoding")
        exchange.respond("page", vary="Accept-Encoding")
    origin.handle("/a", negotiate)
    edge.start()

    for spelling in "gzip", "gzip, deflate, br", "br;q=1.0,GZIP;q=0.5", "*":
        assert gzip.decompress(edge.get("/a", accept_encoding=spelling).body) == b"page"
    for spelling in None, "identity", "br", "*, gzip;q=0":
        assert edge.get("/a", accept_encoding=spelling).text == "page"
    assert origin.requests("/a") == 2


def test_an_encoded_body_is_kept_from_others_even_without_vary(origin, edge):
    origin.serve("/a", gzip.compress(b"page"), content_encoding="gzip")
    edge.start().get("/a", accept_encoding="gzip")
    origin.serve("/a", "page")

    reply = edge.get("/a")

    assert (reply.text, reply.cache["fwd"]) == ("page", "vary-miss")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "M-SEARCH"])
def test_an_unsafe_request_that_succeeds_invalidates(origin, edge, method):
    origin.serve("*", "page")
    edge.start()
    for path in "/a", "/made", "/other":
        edge.get(path)

    origin.serve("/a", status=500)
    edge.get("/a", method=method, body=b"data")
    assert edge.get("/a").hit

    origin.serve("/a", status=201, location="made", content_location="//elsewhere.example/other")
    edge.get("/a", method=method, body=b"data")
    assert origin.received("/a")[-1].body == b"data"
    assert [edge.get(path).hit for path in ("/a", "/made", "/other")] == [False, False, True]


def test_bypass_no_store_and_refresh_conditions(origin, edge):
    origin.serve("/a", "old")
    origin.serve("/marked", x_skip="1")
    edge.start("freshet_bypass $http_x_bypass; freshet_no_store $upstream_http_x_skip;"
               "freshet_refresh $http_x_refresh;").get("/a")
    origin.serve("/a", "new")

    assert twice(edge, "/marked")[1].detail == "no-store-condition"
    assert edge.get("/a", x_bypass=1).text == "new"
    assert edge.get("/a", x_bypass=0).text == "old"
    assert edge.get("/a", x_refresh=1).text == "new"
    assert edge.get("/a").text == "new"


def test_tags_are_not_shown_to_visitors(origin, edge):
    origin.serve("/stored", surrogate_key="a b", cache_tag="c")
    origin.serve("/private", surrogate_key="a b", cache_tag="c", cache_control="private")
    edge.start()

    for path in ["/stored"] * 2 + ["/private"] * 5:
        assert not {"Surrogate-Key", "Cache-Tag"} & set(edge.get(path).headers)
