"""freshet status, inspect and clusters."""
import json
import subprocess

import pytest

from harness import wire
from harness.paths import PROGRAM
from harness.ports import free_port
from harness.puppet import Puppet
from harness.waiting import wait_until

PRIVATE, COOKIE, NO_VALIDATOR = 4, 7, 9
ESCAPES = b"a.example/\x1b[2J\x9b\xff"
SETTINGS = """
clustering: {period: 200ms}
rules:
  - match: /live/*
    ttr: {min: 2s, max: 30s}
"""


@pytest.fixture
def report(freshet):
    return lambda *words: freshet.json(*words, *freshet.fleet_options())


@pytest.fixture
def edge(controller, redis):
    """Has had 100 requests: 80 for a page that has changed, and 20 that were private."""
    controller.start(SETTINGS)
    edge = Puppet(redis, "edge-1").catch_up()
    edge.validate("a.example/live/score", 1)
    edge.send(wire.requests("a.example/live/score", 80, hits=78),
              wire.requests("a.example/account", 20, reason=PRIVATE))
    wait_until(lambda: redis.number("stats", "requests") == 100)
    edge.validate("a.example/live/score", 0x1234567890123456, wire.CHANGED)
    wait_until(lambda: redis.number("obj:a.example/live/score", "changes")
               and redis.number("stats", "changes") and redis.hash("obj:a.example/account"))
    return edge


def test_status_shows_what_the_cache_saves(edge, report, freshet):
    status = wait_until(lambda: edge.beat() and (it := report("status"))["most_changing"] and it)

    assert status["controller_running"]
    assert status["warnings"] == []
    assert status["totals"]["hit_ratio"] == 0.78
    assert status["totals"]["origin_requests_saved"] == 78
    assert [(it["name"], it["health"]) for it in status["edges"]] == [("edge-1", "ok")]
    assert status["busiest"][0]["key"] == "a.example/live/score"
    assert status["most_changing"][0]["key"] == "a.example/live/score"
    assert "100, 78.0% hits, 20.0% not cacheable" in freshet.on_fleet("status").stdout


def test_status_points_out_what_needs_attention(controller, freshet, report, redis):
    assert "! No controller has run" in freshet.on_fleet("status").stdout
    controller.start("topology: {edge-2: {}, edge-10: {}, absent: {}}")
    wait_until(lambda: redis.hash("settings") and redis.hash("stats"))
    controller.stop()
    for name in ("edge-10", "edge-2", "stray"):
        Puppet(redis, name).catch_up()
    a_minute_ago = redis.now_ms() / 1000 - 60
    redis.client.hset(redis.key("edge:edge-10"), "seen_at", a_minute_ago)
    redis.client.hset(redis.key("stats"), "updated_at", a_minute_ago)
    redis.client.hincrby(redis.key("fleet"), "purges", 1)

    status = report("status")
    text = freshet.on_fleet("status").stdout

    assert [(it["name"], it["health"], it["unnamed"]) for it in status["edges"]] == [
        ("edge-2", "behind", False), ("edge-10", "silent", False), ("stray", "behind", True)]
    for warning in ("edge-10 was last heard 1", "stray is not in the topology",
                    "absent is in the topology, but no edge", "No controller runs"):
        assert f"! {warning}" in text


def test_a_watch_outlasts_redis_and_ends_with_its_reader(freshet, redis):
    words = [PROGRAM, "status", "--watch", "--json", *freshet.fleet_options()]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as watch:
        try:
            assert json.loads(watch.stdout.readline())["edges"] == []
            Puppet(redis.restart(), "edge-1").catch_up()
            wait_until(lambda: json.loads(watch.stdout.readline())["edges"])
            watch.stdout.close()
            assert watch.wait(30) == 1
        finally:
            watch.kill()


def test_inspect_tells_an_objects_story(edge, report, freshet, redis):
    url = "https://A.example:8443/live/score?utm_source=mail#top"

    found = report("inspect", url)
    text = freshet.on_fleet("inspect", url).stdout

    assert (found["key"], found["tracked"]) == ("a.example/live/score", True)
    assert (found["rule"], found["ttr_min"], found["ttr_max"]) == ("/live/*", 2, 30)
    assert 2 <= found["ttr"] <= 30
    assert found["version"] == "1234567890123456"
    assert found["holder_names"] == ["edge-1"]
    assert [changed for _, _, changed in found["history"]].count(1) == 1
    assert "saved" not in found
    for line in ("/live/*: TTR from 2s to 30s", "Held by    edge-1", "it changed"):
        assert line in text


def test_inspect_says_why_a_url_is_not_cached(edge, report, redis):
    assert "the origin marks it private" in report("inspect", "a.example/account")["explanation"]

    unknown = report("inspect", "a.example/live/other")
    assert (unknown["tracked"], unknown["rule"]) == (False, "/live/*")
    assert "No edge has reported a request" in unknown["explanation"]

    wait_until(lambda: "Did you mean a.example/account?"
               in report("inspect", "origin.example/account")["explanation"])


@pytest.mark.parametrize("reason, remedy", [(COOKIE, "freshet_cookies"),
                                            (NO_VALIDATOR, "origin_ttl: ignore")])
def test_inspect_names_the_setting_that_would_cache_a_page(edge, redis, freshet, reason, remedy):
    edge.send(wire.requests("a.example/cms", 3, reason=reason))
    wait_until(lambda: redis.hash("obj:a.example/cms"))

    assert remedy in " ".join(freshet.on_fleet("inspect", "a.example/cms").stdout.split())


def test_one_personal_request_does_not_make_a_page_count_as_uncached(edge, redis, freshet):
    edge.send(wire.requests("a.example/live/score", 1, reason=COOKIE))
    wait_until(lambda: edge.beat() and redis.hash("obj:a.example/live/score")["reason"] == "cookie"
               and redis.client.zcard(redis.key("top:requests")) == 2)

    text = freshet.on_fleet("status").stdout

    assert "a.example/account (not cached: private)" in text
    assert "a.example/live/score\n" in text and "cookie" not in text


def test_clusters_account_for_the_objects(controller, redis, report, freshet):
    assert "no clusters yet" in freshet.on_fleet("clusters").stdout
    controller.start("clustering: {period: 200ms, clusters: 2}")
    edge = Puppet(redis).catch_up()
    for key in [f"a.example/{part}/{n}" for part, size in [("news", 10), ("docs", 30)]
                for n in range(size)]:
        edge.send(wire.requests(key, 2), wire.validation(key, 1, edge.purges))

    wait_until(lambda: [(it["mode"][:15], it["objects"]) for it in report("clusters")["clusters"]]
               == [("a.example/docs/", 30), ("a.example/news/", 10)])
    assert "a.example/news/" in freshet.on_fleet("clusters").stdout


def test_a_visitors_bytes_never_reach_the_terminal(controller, redis, freshet):
    controller.start(SETTINGS)
    edge = Puppet(redis).catch_up()
    edge.send(wire.requests(ESCAPES, 5), wire.validation(ESCAPES, 1, edge.purges))
    wait_until(lambda: redis.client.zcard(redis.key("top:requests")) and redis.hash("clusters"))

    for words in (["status"], ["status", "--json"], ["clusters"], ["clusters", "--json"]):
        text = freshet.on_fleet(*words).stdout
        assert text.isascii() and text.replace("\n", "").isprintable()
        assert words[0] == "clusters" or "a.example/%1B[2J%9B%FF" in text


@pytest.mark.parametrize("words", [["status"], ["clusters"], ["inspect", "a.example/"]])
def test_without_redis_a_report_says_what_to_do(freshet, words):
    done = freshet.run(*words, "--set", f"redis=redis://127.0.0.1:{free_port()}", status=1)

    assert "--set redis=URL" in done.stderr
    assert done.stdout == ""


def test_inspect_needs_a_host(freshet):
    assert "with its host" in freshet.run("inspect", "/page", status=2).stderr
