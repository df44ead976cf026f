"""nginx's own features behave in front of the cache as they do without it."""
import base64
import gzip
import os
import shutil
import socket
import ssl
import subprocess

import pytest

from harness.mishaps import SPOIL_FREED_MEMORY
from harness.origin import Gate
from harness.ports import accepts, free_port
from harness.process import Process
from harness.waiting import wait_until


def curl(*words):
    return subprocess.run(["curl", "--silent", "--insecure", "--noproxy", "*", *map(str, words)],
                          capture_output=True, timeout=30)


def test_access_checks_apply_to_hits(origin, edge):
    origin.serve("*", "page", cache_control="public, max-age=100")
    origin.handle("/check", lambda exchange: exchange.respond(
        status=200 if exchange.headers["X-Pass"] else 403))
    edge.start("auth_request /check; deny 192.0.2.1; limit_req zone=slow;",
               http="limit_req_zone $http_x_limited zone=slow:1m rate=1r/m;"
                    "set_real_ip_from 127.0.0.1;",
               server=f"location = /check {{ internal; freshet main; proxy_pass {origin.url}; }}")
    edge.get("/a", x_pass=1)

    assert edge.get("/a", x_pass=1).hit
    assert edge.get("/a").status == 403
    assert edge.get("/a", x_pass=1, x_real_ip="192.0.2.1").status == 403
    assert [edge.get("/a", x_pass=1, x_limited=1).status for _ in range(2)] == [200, 503]


def test_filters_apply_once_to_misses_and_hits_alike(origin, edge):
    origin.serve("/a", "old text " * 100, cache_control="max-age=100",
                 content_type="text/html; charset=utf-8")
    edge.start("gzip on; add_header X-Added $request_id; expires 1h; charset koi8-r;"
               "sub_filter old 'old and new'; sub_filter_once off;")

    replies = [edge.get("/a", accept_encoding="gzip") for _ in range(2)]

    for reply in replies:
        assert gzip.decompress(reply.body) == b"old and new text " * 100
        assert reply.headers.get_all("Cache-Control") == ["max-age=3600"]
        assert reply.headers["Content-Type"] == "text/html; charset=utf-8"
    assert len({added for reply in replies for added in reply.headers.get_all("X-Added")}) == 2
    assert edge.get("/a").text == "old and new text " * 100


@pytest.mark.parametrize("directives", ["gzip on;", "sendfile off;", "limit_rate 20m;",
                                        "aio threads;", "sendfile_max_chunk 32k;"])
def test_a_large_body_passes_any_output_setting(origin, edge, directives):
    body = base64.b64encode(os.urandom(1_500_000))
    origin.serve("/stored", body)
    origin.serve("/private", body, cache_control="private", chunked=True)
    edge.start(directives, disk="16m")

    for path in "/stored", "/stored", "/private":
        reply = edge.get(path, accept_encoding="gzip")
        assert (gzip.decompress(reply.body) if "gzip" in directives else reply.body) == body


def test_error_page_works_and_its_page_is_not_taken_for_the_url(origin, edge):
    origin.serve("/sorry", "sorry")
    origin.serve("/a", "absent", status=404)
    edge.start("proxy_intercept_errors on; error_page 404 /sorry; error_page 502 = @down;",
               server="location @down { return 503 down; }")

    assert [(reply.status, reply.text) for reply in (edge.get("/a"), edge.get("/a"))] == [
        (404, "sorry")] * 2
    origin.serve("/a", "back")
    assert edge.get("/a").text == "back"
    origin.stop()
    assert edge.get("/b").text == "down"


def test_an_intercepted_challenge_keeps_its_field(origin, edge):
    origin.serve("/a", status=401, www_authenticate="Basic realm=x")
    edge.start("proxy_intercept_errors on; error_page 401 @sign_in;",
               server="location @sign_in { return 401 please; }")

    assert edge.get("/a").headers.get_all("WWW-Authenticate") == ["Basic realm=x"]


@pytest.mark.parametrize("route", ["try_files $uri @origin;", "error_page 404 = @origin;"])
def test_a_named_location_behind_static_files_is_cached(origin, edge, route):
    origin.serve("/app/a", "page")
    edge.start(server=f"location /app {{ log_not_found off; {route} }}"
                      f"location @origin {{ freshet main; proxy_pass {origin.url}; }}")

    assert [edge.get("/app/a").hit for _ in range(2)] == [False, True]


def test_x_accel_redirect_checks_every_visitor(origin, edge):
    (edge.folder / "secret").write_text("the secret file")

    def check(exchange):
        if exchange.headers["X-Pass"]:
            return exchange.respond(x_accel_redirect="/files/secret", x_note="from the origin",
                                    content_disposition="attachment", cache_control="max-age=100")
        exchange.respond("no", status=403)
    origin.handle("/download", check)
    edge.start(server=f"location /files/ {{ internal; alias {edge.folder}/;"
                      "add_header X-Note $upstream_http_x_note; }")

    for _ in range(5):
        reply = edge.get("/download", x_pass=1, range="bytes=4-9")
        assert (reply.status, reply.text) == (206, "secret")
        assert (reply.headers["X-Note"], reply.headers["Content-Disposition"]) == (
            "from the origin", "attachment")
        assert edge.get("/download").status == 403
    assert origin.requests("/download") == 10


def test_a_fill_sees_the_clients_variables_captures_and_address(origin, edge):
    origin.serve("*")
    edge.start(server=f"""
        location ~ ^/shop/(?<shop>\\w+)/(\\w+)$ {{
            freshet main;
            set $chosen $http_x_choice-1;
            proxy_set_header X-Seen "$shop $2 $chosen $remote_addr $server_port $host $scheme";
            proxy_set_header X-Range $http_range;
            proxy_pass {origin.url}/$1/$2$is_args$args;
        }}""")

    edge.get("/shop/north/hats?size=9", x_choice="red", range="bytes=0-0", host="a.example")

    asked = origin.received()[0]
    assert asked.target == "/north/hats?size=9" and "X-Range" not in asked.headers
    assert asked.headers["X-Seen"] == f"north hats red-1 127.0.0.1 {edge.port} a.example http"


def test_a_redirect_names_the_edge_as_it_would_without_the_cache(origin, edge):
    origin.serve("/absolute", status=301, location=f"{origin.url}/b")
    origin.serve("/relative", status=301, location="/b")
    edge.start()

    for is_hit in False, True:
        absolute, relative = edge.get("/absolute"), edge.get("/relative")
        assert (absolute.hit, absolute.headers["Location"]) == (is_hit, edge.url("/b"))
        assert (relative.hit, relative.headers["Location"]) == (is_hit, "/b")


def test_a_pattern_without_groups_after_one_that_has_them(origin, edge):
    """nginx then counts a capture that it has never written."""
    origin.serve("/a.html", "page")
    edge.start(env=SPOIL_FREED_MEMORY, server=f"""
        location ~ ^/shop/(.+)$ {{ return 404; }}
        location ~ html$ {{ freshet main; proxy_pass {origin.url}; }}""")

    assert [edge.get("/a.html").text for _ in range(2)] == ["page"] * 2
    assert origin.requests() == 1


def test_tls_and_http2_clients_and_a_tls_origin(make_origin, make_edge, certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    origin, port, large = make_origin(tls=context), free_port(), os.urandom(1_000_000)
    origin.handle("/scheme", lambda exchange: exchange.respond(exchange.headers["X-Scheme"]))
    origin.serve("/large", large)
    origin.serve("/private", large, cache_control="private", chunked=True)
    origin.handle("/cut", lambda exchange: (exchange.head(transfer_encoding="chunked", etag='"1"'),
                                            exchange.chunk("part"), exchange.hang_up()))
    edge = make_edge(upstream=origin).start(
        "freshet_ttr 1h; proxy_set_header X-Scheme $scheme$ssl_protocol;", disk="16m",
        server=f"listen 127.0.0.1:{port} ssl http2; ssl_protocols TLSv1.3;"
               f"ssl_certificate {certificate}; ssl_certificate_key {certificate};")
    site = f"https://127.0.0.1:{port}"

    for version in "--http2", "--http1.1", "--http2":
        assert curl(version, f"{site}/scheme").stdout == b"httpsTLSv1.3"
        assert curl(version, f"{site}/large").stdout == large
        assert curl(version, "--range", "5-9", f"{site}/large").stdout == large[5:10]
        assert curl(version, f"{site}/private").stdout == large
        assert curl(version, f"{site}/cut").returncode != 0
    assert curl("--http2", "-w", " %{http_version}", f"{site}/scheme").stdout.endswith(b" 2")
    assert edge.get("/scheme").text == "http"
    assert (origin.requests("/scheme"), origin.requests("/large")) == (2, 1)


def test_fills_reuse_upstream_connections(origin, edge):
    ports = set()

    def note(exchange):
        ports.add(exchange.client_address[1])
        exchange.respond("page", cache_control="no-cache", chunked="chunked" in exchange.path)
    origin.handle("*", note)
    edge.start('proxy_http_version 1.1; proxy_set_header Connection "";', workers=1,
               http=f"upstream site {{ server 127.0.0.1:{origin.port}; keepalive 2; }}",
               upstream="proxy_pass http://site;")

    assert {edge.get(path).text for path in ["/a", "/a", "/chunked", "/chunked", "/b"]} == {"page"}
    assert len(ports) == 1


def test_a_websocket_passes_through(origin, edge):
    def echo(exchange):
        exchange.head(101, upgrade="websocket", connection="upgrade")
        exchange.write(exchange.rfile.read(4).upper())
        exchange.hang_up()
    origin.handle("/socket", echo)
    edge.start("proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade;"
               "proxy_set_header Connection upgrade;")

    with socket.create_connection(("127.0.0.1", edge.port), timeout=30) as client:
        client.sendall(b"GET /socket HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\n"
                       b"Connection: upgrade\r\n\r\n")
        stream = client.makefile("rb")
        assert b" 101 " in stream.readline()
        while stream.readline().strip():
            pass
        client.sendall(b"ping")
        assert stream.read(4) == b"PING"


def test_a_get_that_expects_100_continue_is_filled(origin, edge):
    origin.serve("/a", "page")

    assert edge.start().get("/a", expect="100-continue").text == "page"


def test_an_upload_passes_through(origin, edge):
    upload = os.urandom(900_000)
    origin.serve("/upload", status=201)

    reply = edge.start().get("/upload", method="POST", body=upload)

    assert (reply.status, reply.cache["fwd"]) == (201, "method")
    assert origin.received("/upload")[0].body == upload


def test_each_client_of_an_event_stream_gets_its_events_as_they_come(origin, edge):
    gate = Gate()

    def events(exchange):
        exchange.head(content_type="text/event-stream", transfer_encoding="chunked",
                      x_accel_buffering="no")
        exchange.chunk("data: 1\n\n")
        gate.wait()
        exchange.chunk("data: 2\n\n")
        exchange.chunk("")
    origin.handle("/events", events)
    edge.start()

    streams = [edge.send("/events").head() for _ in range(5)]
    assert [stream.read(9) for stream in streams] == [b"data: 1\n\n"] * 5
    gate.open()

    assert [stream.text for stream in streams] == ["data: 2\n\n"] * 5


def test_the_log_has_one_line_for_each_request_with_our_variables(origin, edge):
    origin.serve("/a", cache_control="no-cache")
    origin.serve("/b")
    log = edge.folder / "access.log"
    edge.start(f"access_log {log} ours;", workers=1,
               http="log_format ours '$freshet_status $freshet_key $freshet_ttr $freshet_reason "
                    "$freshet_upstream_status $freshet_upstream_addr $freshet_upstream_time';")

    for path in "/a", "/a", "/b", "/b", "/c":
        edge.get(path)
    edge.counters()

    lines = [line.split() for line in log.read_text().splitlines()]
    address = f"127.0.0.1:{origin.port}"
    assert [line[:-1] for line in lines] == [
        ["MISS", "127.0.0.1/a", "10.000", "-", "200", address],
        ["REVALIDATED", "127.0.0.1/a", "10.000", "-", "304", address],
        ["MISS", "127.0.0.1/b", "10.000", "-", "200", address],
        ["HIT", "127.0.0.1/b", "10.000", "-", "-", "-"],
        ["MISS", "127.0.0.1/c", "-", "no-validator", "404", address]]
    assert float(lines[0][-1]) >= 0 and lines[3][-1] == "-"


PHP = """<?php
if (isset($_GET['session'])) { setcookie('id', '1'); }
header('Cache-Control: max-age=100');
echo $_SERVER['REQUEST_METHOD'], ' ', $_SERVER['REQUEST_URI'], ' ', hrtime(true);
echo str_repeat('.', 9000);
if (isset($_GET['die'])) { flush(); exec('kill -9 ' . getmypid()); }
"""


def test_php_fpm(folder, own, edge):
    port, script = free_port(), folder / "index.php"
    script.write_text(PHP)
    (folder / "fpm.conf").write_text(
        f"[global]\nerror_log={folder}/fpm.log\n[www]\nlisten=127.0.0.1:{port}\n"
        "pm=static\npm.max_children=2\n")
    program = next(filter(None, (shutil.which(f"php-fpm8.{minor}", path="/usr/sbin")
                                 for minor in range(9))))
    own(Process(folder / "php.log")).spawn(program, "-nFRy", folder / "fpm.conf")
    wait_until(lambda: accepts(port))
    edge.start(upstream=f"fastcgi_pass 127.0.0.1:{port}; fastcgi_param SCRIPT_FILENAME {script};"
                        "fastcgi_param REQUEST_METHOD $request_method;"
                        "fastcgi_param REQUEST_URI $request_uri; fastcgi_param QUERY_STRING $args;")

    edge.get("/page", method="HEAD")
    first, second = edge.get("/page"), edge.get("/page")
    assert second.hit and first.text == second.text and first.text.startswith("GET /page ")
    assert edge.get("/page?session").text != edge.get("/page?session").text

    assert curl(edge.url("/page?die")).returncode != 0
    assert edge.counters()["objects"] == 1
