"""Keys and variants: nothing that a visitor chooses gives another visitor the wrong page."""
import pytest


def echo(*names, **options):
    """A handler that answers with the target and those request fields."""
    return lambda exchange: exchange.respond(
        " ".join([exchange.path, *(exchange.headers.get(name, "-") for name in names)]), **options)


ODD_TARGETS = ["/a", "/a/", "/A", "//a", "/./a", "/x/../a", "/%61", "/a?", "/a?x", "/a?x=",
               "/a%3Fx", "/a?x=1&y=2", "/a?y=2&x=1", "/a;x", "/a%2Fb", "/a%2fb", "/a/b", "/a%20b",
               "/a+b", "/caf%C3%A9", "/a%25", "/a%2525", "/a?%00", "/a?x=%0d%0a", "/{a}", "/a?*"]


def test_each_odd_url_gets_the_origins_own_answer_to_it(origin, edge):
    origin.handle("*", echo())
    edge.start()
    expected = {target: edge.get(target).text for target in ODD_TARGETS}

    assert list(expected.values()) == [each.target for each in origin.received()]
    for target in ODD_TARGETS:
        reply = edge.get(target)
        assert (reply.hit, reply.text) == (True, expected[target])


def test_hosts_and_their_ports_do_not_share_copies(origin, edge):
    origin.handle("*", echo("Host"))
    edge.start("proxy_set_header Host $http_host;")
    hosts = ["a.example", "b.example", "a.example:1", "a.example.", "[::1]"]

    for is_hit in False, True:
        for host in hosts:
            reply = edge.get("/p", host=host)
            assert (reply.hit, reply.text) == (is_hit, f"/p {host}")


def test_a_target_that_names_one_host_and_a_field_that_names_another_poison_neither(origin, edge):
    origin.handle("*", echo("Host"))
    edge.start("proxy_set_header Host $http_host;")

    edge.get("http://a.example/p", host="b.example")

    assert edge.get("/p", host="a.example").text == "/p a.example"


@pytest.mark.parametrize("name", ["X-Forwarded-Host", "X-Forwarded-Proto", "X-Forwarded-Port",
                                  "Forwarded", "X-Original-URL", "X-HTTP-Method-Override"])
def test_a_field_that_names_another_url_poisons_no_copy(origin, edge, name):
    origin.handle("*", echo(name))
    edge.start()

    assert edge.get("/p", **{name: "host=evil"}).text == "/p host=evil"
    assert edge.get("/p").text == "/p -"


def test_visitors_behind_one_balancer_share_copies(origin, edge):
    origin.serve("/p")
    edge.start().get("/p", forwarded="for=192.0.2.1;proto=https", x_forwarded_for="192.0.2.1")

    assert edge.get("/p", forwarded="for=192.0.2.2;proto=https", x_forwarded_for="192.0.2.2").hit


def test_a_get_with_a_body_is_not_cached(origin, edge):
    origin.handle("/p", lambda exchange: exchange.respond(exchange.body or "plain"))
    edge.start()

    assert edge.get("/p", body=b"odd").text == "odd"
    assert edge.get("/p").text == "plain"


def test_one_url_that_is_rewritten_in_two_ways_has_two_copies(origin, edge):
    origin.handle("*", echo())
    edge.start(server="if ($http_x_phone) { rewrite ^ /mobile$uri; }")

    for _ in range(2):
        assert (edge.get("/p", x_phone=1).text, edge.get("/p").text) == ("/mobile/p", "/p")
    assert origin.requests() == 2


def test_query_parameters_can_be_stripped_and_sorted_also_for_purges(origin, edge):
    origin.handle("*", echo())
    edge.start("freshet_query tracking strip=ref_* sort; freshet_purge on;")

    for target in "/p?srsltid=1", "/p?srsltid=2", "/p?utm_source=x&ref_a=1", "/p":
        assert edge.get(target).text == "/p"
    for target in "/p?b=2&a=1&a=0", "/p?a=1&gclid=7&a=0&b=2":
        assert edge.get(target).text == "/p?a=1&a=0&b=2"
    assert origin.requests() == 2

    edge.get("/p?fbclid=9&b=2&a=1&a=0", method="PURGE")
    assert (edge.get("/p?a=1&a=0&b=2").hit, edge.get("/p").hit) == (False, True)


def test_secrets_stay_out_of_redis(origin, make_edge, redis, controller):
    origin.handle("*", echo(cache_control="public, max-age=100", vary="Cookie"))
    controller.start()
    edge = make_edge(redis=redis).start("freshet_query conceal; freshet_purge on;")
    secrets = {"cookie": "id=secret-cookie", "authorization": "Bearer secret-word"}

    assert edge.get("/p?token=secret-1", **secrets).text == "/p?token=secret-1"
    assert edge.get("/p?token=secret-2", **secrets).text == "/p?token=secret-2"
    assert edge.get("/p?token=secret-1", **secrets).hit
    edge.wait_for(lambda: len(redis.client.keys(redis.key("obj:*"))) == 2)
    redis.end_roll_call()
    assert edge.get("/p?token=secret-1", method="PURGE").status == 200
    assert not edge.get("/p?token=secret-1", **secrets).hit

    redis.client.config_set("rdbcompression", "no")
    everything = b"".join(key + redis.client.dump(key) for key in redis.client.keys())
    assert b"127.0.0.1/p?#" in everything and b"secret-" not in everything
    assert "secret-" not in edge.log + controller.log


def test_a_custom_key_joins_and_splits_and_the_url_still_purges(origin, edge):
    origin.handle("*", echo("X-Tenant"))
    edge.start("freshet_key $http_x_tenant:$uri; freshet_purge on;")

    assert edge.get("/p", x_tenant="a").text == "/p a"
    assert edge.get("/p?anything", x_tenant="a", host="other.example").text == "/p a"
    assert edge.get("/p", x_tenant="b").text == "/p b"

    edge.get("/p", method="PURGE")
    assert not edge.get("/p", x_tenant="a").hit and not edge.get("/p", x_tenant="b").hit


def test_past_a_limit_the_response_is_relayed_and_the_reason_given(origin, edge):
    origin.serve("*", "page")
    origin.serve("/header", "page", x_long=["x" * 7000] * 5)
    origin.serve("/tags", "page", surrogate_key=" ".join(f"t{n}" for n in range(1025)))
    origin.serve("/varies", "page", vary="X-Choice")
    origin.serve("/large", "x" * 100_001)
    edge.start("proxy_buffer_size 64k; proxy_buffers 4 64k;", zone="memory=16m max_object=100000")

    for path, headers, reason in [("/" + "x" * 4096, {}, "key-too-long"),
                                  ("/varies", {"x_choice": "x" * 4097}, "key-too-long"),
                                  ("/header", {}, "header-too-large"),
                                  ("/tags", {}, "header-too-large"),
                                  ("/large", {}, "too-large")]:
        for _ in range(2):
            reply = edge.get(path, **headers)
            assert (reply.status, reply.detail) == (200, reason)
            assert reply.text in ("page", "x" * 100_001)
    assert len(edge.get("/header").headers.get_all("X-Long")) == 5


def test_a_key_holds_a_limited_number_of_variants(origin, edge):
    origin.handle("/p", echo("X-Choice", vary="X-Choice"))
    edge.start()

    replies = [edge.get("/p", x_choice=number) for number in range(34)]

    assert [reply.text for reply in replies] == [f"/p {number}" for number in range(34)]
    assert [reply.detail for reply in replies] == [None] * 32 + ["too-many-variants"] * 2
