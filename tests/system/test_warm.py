"""freshet warm."""
import gzip
import json
import time

import pytest

from harness.ports import free_port


def sitemap(*urls, root="urlset", entry="url"):
    entries = "".join(f"<{entry}><loc>{url}</loc></{entry}>" for url in urls)
    return f'<{root} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{entries}</{root}>'


def index(*urls):
    return sitemap(*urls, root="sitemapindex", entry="sitemap")


@pytest.fixture
def warm(freshet):
    def run(*words, lines=(), **options):
        done = freshet.run("warm", *words, "--rate", 1000, "--json", input="\n".join(lines),
                           **options)
        return json.loads(done.stdout), done.stderr
    return run


def test_an_index_warms_each_page_once_for_browsers(origin, edge, warm):
    edge.start()
    origin.serve("*", "page", vary="Accept-Encoding", cache_control="max-age=600")
    origin.serve("/sitemap.xml", status=301, location="/index.xml")
    origin.serve("/index.xml", index(*map(edge.url, ["/1.xml", "/2.xml.gz", "/index.xml"])))
    origin.serve("/1.xml", sitemap(*map(edge.url, ["/a", "/b?x=1&amp;y=2"])))
    origin.serve("/2.xml.gz", gzip.compress(sitemap(*map(edge.url, ["/a#top", "/é c"])).encode()))

    first, _ = warm(edge.url("/sitemap.xml"))
    second, _ = warm(edge.url("/sitemap.xml"))

    assert (first["urls"], first["stored"], second["hits"]) == (3, 3, 3)
    for path in ("/a", "/b?x=1&y=2", "/%C3%A9%20c"):
        assert edge.get(path, accept_encoding="gzip, deflate, br, zstd").hit
        assert origin.requests(path) == 1


def test_every_edge_is_warmed_under_the_urls_own_host(origin, make_edge, warm):
    edges = [make_edge(name).start() for name in ("one", "two")]
    origin.serve("/a", "page", cache_control="max-age=600")

    report, _ = warm("-", *(f"--edge=127.0.0.1:{edge.port}" for edge in edges),
                     "--header", "Accept-Language: de", lines=["http://site.example/a"])

    assert (report["urls"], report["requests"], report["stored"]) == (1, 2, 2)
    assert all(edge.get("/a", host="site.example").hit for edge in edges)
    assert [it.headers["Accept-Language"] for it in origin.received()] == ["de", "de"]


def test_what_was_not_warmed_is_told_apart(origin, edge, warm, freshet):
    edge.start()
    origin.serve("/good", "page")
    origin.serve("/mine", "page", cache_control="private")
    lines = [edge.url("/good"), edge.url("/mine"), edge.url("/gone"), f"{origin.url}/good",
             f"http://127.0.0.1:{free_port()}/"]

    report, complaints = warm("-", lines=lines, status=1)

    assert [report[name] for name in ("stored", "uncached", "no_edge", "failed")] == [1, 1, 1, 2]
    assert report["reasons"] == {"private": 1}
    assert {"url": edge.url("/gone"), "error": "status 404"} in report["failures"]
    assert f"{edge.url('/gone')}: status 404" in complaints
    assert "1 not cached: the origin marks it private" in freshet.run(
        "warm", "-", input=edge.url("/mine")).stdout


def test_a_broken_sitemap_does_not_stop_the_others(origin, warm):
    origin.serve("/index.xml", index(*(f"https://site.example/{n}.xml" for n in range(3))))
    origin.serve("/1.xml", sitemap("file:///dev/null"))
    origin.serve("/2.xml", sitemap("https://site.example/a"))
    origin.serve("/a", "page")

    report, complaints = warm(f"{origin.url}/index.xml", "--base", origin.url, status=1)

    assert (report["requests"], origin.requests("/a")) == (1, 1)
    assert f"cannot fetch {origin.url}/0.xml" in complaints
    assert '1.xml:1: "file:///dev/null" is not an http' in complaints


def test_the_rate_is_kept_and_progress_is_shown(origin, freshet):
    origin.serve("*", "page")
    began = time.monotonic()

    done = freshet.run("warm", "-", "--base", origin.url, "--rate", 8,
                       input="".join(f"/{n}\n" for n in range(21)))

    assert time.monotonic() - began >= 2.49
    assert origin.requests() == 21
    assert " of 21 requests, 0 failed" in done.stderr


def test_a_silent_origin_costs_one_timeout(origin, warm):
    origin.handle("/", lambda exchange: exchange.rfile.read(1))

    assert warm("-", "--timeout", "1s", lines=[origin.url], status=1)[0]["failed"] == 1


@pytest.mark.parametrize("words, text, complaint", [
    (["list"], "URL/a\n\nexample.com/b", 'list:3: "example.com/b" is not an http'),
    (["list"], "URL/a\n/b", "name its site with --base"),
    (["list"], "URL/" + "a" * 9000, "is too long"),
    (["list"], "# nothing", "no URLs to warm"),
    (["absent"], "", "cannot read absent: No such file"),
    (["."], "", "Is a directory"),
    (["list", "--rate", "0"], "URL/a", "--rate must be a number"),
    (["list", "--base", "example.com"], "URL/a", "--base takes"),
    (["list", "--edge", "example.com"], "URL/a", "--edge takes"),
    (["list", "--header", "A: b\nC: d"], "URL/a", "--header takes"),
], ids=lambda value: str(value)[:30])
def test_a_wrong_call_requests_nothing(origin, freshet, folder, words, text, complaint):
    (folder / "list").write_text(text.replace("URL", origin.url))

    assert complaint in freshet.run("warm", *words, status=2).stderr
    assert origin.requests() == 0
