"""The main job from end to end: a site behind an edge, its freshness in Redis."""
import collections
import random
import shutil
import time
from pathlib import Path
from urllib.parse import quote

from harness.fleet import PlainOrigin, flood
from harness.waiting import wait_until

MANUAL = Path("/usr/share/doc/python3.11/html")


def test_a_real_site_is_served_byte_for_byte_and_kept_fresh(folder, own, fleet, controller):
    site = shutil.copytree(MANUAL, folder / "site", ignore_dangling_symlinks=True)
    pages = {"/" + quote(str(path.relative_to(site))): path
             for path in site.rglob("*") if path.is_file()}
    assert len(pages) > 1000
    controller.start("ttr: {min: 10m}\nrules: [{match: /index.html, ttr: {min: 1s, max: 2s}}]")
    origin = own(PlainOrigin(folder, f"root {site};")).start()
    edge = fleet.add("edge", "", parent=origin, workers=2, zone="memory=64m", disk="256m")

    for is_second_crawl in (False, True):
        for url, path in pages.items():
            reply = edge.get(url)
            assert reply.body == path.read_bytes(), url
            assert reply.hit == is_second_crawl or url == "/index.html", (url, reply.cache)

    (site / "index.html").write_text("edited")
    fleet.let_pass(2000)
    assert edge.get("/index.html").text == "edited"


def test_roca_learns_which_object_changes(origin, fleet, controller):
    controller.start("ttr: {policy: roca, min: 1s, max: 8s}")
    edge = fleet.add("edge", "")
    origin.serve("/still", "the same")
    origin.handle("/lively", lambda exchange: exchange.respond(str(int(time.time() * 2))))

    def has_learned():
        edge.get("/still"), edge.get("/lively")
        lively, still = (fleet.redis.number(f"obj:127.0.0.1/{name}", "ttr")
                         for name in ("lively", "still"))
        return 1 <= lively < 2 and still > 4

    wait_until(has_learned)


def test_request_counts_in_redis_equal_what_was_asked(folder, own, fleet, controller):
    controller.start()
    origin = own(PlainOrigin.answering_everything(folder)).start()
    edges = fleet.add_several(2, parent=origin, workers=2)
    paths = random.Random(1).choices([f"/{n}" for n in range(500)],
                                     [1 / (n + 1) for n in range(500)], k=8000)

    flood(edges[0], paths[:3000])
    edges[0].reload()
    flood(edges[0], paths[3000:5000])
    flood(edges[1], paths[5000:])

    wait_until(lambda: fleet.redis.number("stats", "requests") == len(paths))
    controller.stop()
    asked = collections.Counter(paths)
    assert {path: fleet.redis.number(f"obj:127.0.0.1{path}", "requests")
            for path in asked} == asked


def test_a_crawler_pushes_out_neither_hot_copies_nor_what_is_known_of_them(folder, own, fleet,
                                                                           controller):
    controller.start("ttr: {min: 10m}\nlimits: {objects: 1000}")
    origin = own(PlainOrigin.answering_everything(folder)).start()
    edge = fleet.add("edge", parent=origin, zone="memory=2m")
    hot = [f"/hot/{n}" for n in range(50)]
    flood(edge, hot * 10)

    for lap in range(12):
        flood(edge, [f"/crawled/{lap}/{n}?{'x' * 100}" for n in range(1000)])
        assert flood(edge, hot) == 50

    wait_until(lambda: fleet.redis.number("stats", "requests") == 13_100)
    controller.stop()
    assert edge.counters()["objects"] < 12_000
    assert fleet.redis.client.dbsize() < 1020
    assert {fleet.redis.number(f"obj:127.0.0.1{path}", "requests") for path in hot} == {22}
