"""deploy/examples/, run as written but for their addresses and paths."""
import os
import re

import pytest

from harness.edge import Edge, sanitizer_environment
from harness.manual import whole_nginx_conf
from harness.paths import MODULE, ROOT
from harness.ports import accepts, free_port
from harness.process import Process
from harness.waiting import wait_until

# As WordPress does, it sends no validator and no lifetime, greets whoever is logged in, and says
# no-cache where a page is not to be shared.
INDEX_PHP = """<?php
if (file_get_contents(__DIR__ . '/post.txt') == 'withdrawn')
    header('Cache-Control: no-cache, must-revalidate, max-age=0');
echo $_SERVER['REQUEST_URI'], ' ', file_get_contents(__DIR__ . '/post.txt'), ' for ',
     $_COOKIE['wordpress_logged_in_1f'] ?? 'anyone';
"""


def example(path, **moved):
    """`moved` has what stands in for each address or path."""
    text = (ROOT / "deploy/examples" / path).read_text()
    return re.sub("|".join(map(re.escape, moved)), lambda found: str(moved[found[0]]), text)


class ExampleEdge(Edge):
    def run(self, path, moved):
        http = example(path, **moved, **{
            "listen 80": f"listen 127.0.0.1:{self.port}", "/var/cache/freshet": self.cache_path,
            "include fastcgi": "include /etc/nginx/fastcgi", "node=edge-1": f"node={self.name}"})
        (self.folder / "nginx.conf").write_text(whole_nginx_conf(http, self.folder, MODULE))
        self.spawn(*self.command(), env=sanitizer_environment())
        self.wait_for(lambda: accepts(self.port))

    def get(self, path, **options):
        return super().get(path, host="example.com", **options)


@pytest.fixture
def example_edge(folder, own):
    return lambda name: own(ExampleEdge(folder, None, name))


@pytest.fixture
def lead(controller, redis, freshet):
    """Starts a controller on an example's YAML, and waits until the edges follow it."""
    def start(path, moved, *edges):
        controller.config_path.write_text(example(path, **moved, **{"9780": free_port()}))
        controller.start()
        wait_until(lambda: {redis.hash(f"edge:{edge.name}").get("policy_stamp") for edge in edges}
                   == {redis.hash("policy").get("stamp", "none")})
        redis.end_roll_call()
        return lambda *words: freshet.json(*words, "-c", controller.config_path)
    return start


def test_one_site(origin, redis, example_edge, lead):
    moved = {"127.0.0.1:8000": f"127.0.0.1:{origin.port}", "redis://127.0.0.1:6379": redis.url}
    edge = example_edge("edge-1")
    edge.run("one-site/freshet.conf", moved)
    command = lead("one-site/freshet.yaml", moved, edge)
    origin.serve("*", "old")
    edge.get("/assets/app.css?b=2&a=1")
    edge.get("/live/score")

    origin.serve("*", "new")

    edge.get_until("/live/score", lambda reply: reply.text == "new")
    assert edge.get("/assets/app.css?a=1&b=2&utm_source=mail").text == "old"
    command("purge", "--all", "--soft")
    assert edge.get("/assets/app.css?a=1&b=2").text == "new"
    assert edge.trouble() == []


def test_wordpress(folder, own, redis, example_edge, lead):
    site, socket = folder / "www", folder / "php.sock"
    (site / "wp-admin").mkdir(parents=True)
    (site / "index.php").write_text(INDEX_PHP)
    (site / "wp-admin/index.php").write_text("<?php echo 'admin';")
    (site / "post.txt").write_text("first")
    (folder / "fpm.conf").write_text(
        f"[global]\nerror_log = {folder}/php.log\n[www]\nlisten = {socket}\nlisten.mode = 0666\n"
        f"pm = static\npm.max_children = 1\n{'user = nobody' if os.geteuid() == 0 else ''}\n")
    php = own(Process(folder / "php.log"))
    php.spawn("/usr/sbin/php-fpm8.2", "-n", "--nodaemonize", "--fpm-config", folder / "fpm.conf")
    php.wait_for_log("ready to handle connections")
    moved = {"redis://127.0.0.1:6379": redis.url, "/var/www/wordpress": site,
             "/run/php/php-fpm.sock": socket}
    edge = example_edge("wordpress")
    edge.run("wordpress/freshet.conf", moved)
    command = lead("wordpress/freshet.yaml", moved, edge)
    logged_in = "_ga=1; wordpress_logged_in_1f=editor"

    assert edge.get("/hello/", cookie=logged_in).text == "/hello/ first for editor"
    assert edge.get("/hello/").text == "/hello/ first for anyone"
    assert edge.get_until("/hello/", lambda reply: reply.hit, cookie="_ga=2")
    assert edge.get("/hello/", cookie=logged_in).text == "/hello/ first for editor"
    assert edge.get("/other/").text == "/other/ first for anyone"
    assert edge.get("/wp-admin/").detail == edge.get("/?p=1&preview=true").detail == "bypass"

    (site / "post.txt").write_text("second")
    command("purge", "https://example.com/hello/")
    assert edge.get("/hello/").text == "/hello/ second for anyone"

    (site / "post.txt").write_text("third")
    assert edge.get("/purge/hello/").status == 200
    assert edge.get("/hello/").text == "/hello/ third for anyone"

    (site / "post.txt").write_text("withdrawn")
    command("purge", "--all", "--soft")
    for reply in [edge.get("/hello/"), edge.get("/hello/")]:
        assert (reply.text, reply.detail) == ("/hello/ withdrawn for anyone", "no-store-condition")
    assert edge.trouble() == []


def test_a_tiered_fleet_under_sentinel(origin, redis, make_redis, example_edge, lead,
                                       freshet):
    watch = example("fleet/sentinel.conf", **{"10.0.0.21 6379": f"127.0.0.1 {redis.port}"})
    edges = shield, one, two = [example_edge(name) for name in ("shield", "edge-1", "edge-2")]
    moved = {f"10.0.0.{21 + n}:26379": f"127.0.0.1:{make_redis(watch, sentinel=True).start().port}"
             for n in range(3)}
    moved |= {f"10.0.0.{10 + n}:80": f"127.0.0.1:{edge.port}" for n, edge in enumerate(edges)}
    moved["10.0.0.2:80"] = f"127.0.0.1:{origin.port}"
    for edge in edges:
        edge.run(f"fleet/{'shield' if edge is shield else 'edge'}.conf", moved)
    command = lead("fleet/freshet.yaml", moved, *edges)
    origin.serve("/a", "old")

    assert [one.get("/a").text, two.get("/a").text] == ["old", "old"]
    assert origin.requests("/a") == 1

    origin.serve("/a", "new")
    command("purge", "https://example.com/a")

    assert [two.get("/a").text, one.get("/a").text] == ["new", "new"]
    assert wait_until(lambda: command("status")["warnings"] == [])
    assert wait_until(lambda: "\nPlan " in freshet.on_fleet("inspect", "example.com/a").stdout)
    assert [line for edge in edges for line in edge.trouble()] == []
