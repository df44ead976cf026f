import bisect
import gzip
import itertools
import random
import time
from xml.etree import ElementTree

import pytest

START = 1_700_000_000
FIXED_10S = ("--set", "ttr.policy=fixed", "--set", "ttr.min=10s")


def line(second, path="/a", status=200, size=100, method="GET"):
    stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(START + second))
    return f'client - - [{stamp}] "{method} {path} HTTP/1.1" {status} {size}\n'


def write_site(folder, requests, changes):
    """Each is a list of (second, path)."""
    (folder / "access.log").write_text("".join(line(*request) for request in requests))
    (folder / "changes.tsv").write_text("".join(f"{START + at}\t{path}\n" for at, path in changes))
    return "replay", "--log", "access.log", "--changes", "changes.tsv"


def counts(report):
    return report["requests"], report["origin_requests"], report["stale_responses"]


@pytest.fixture(scope="module")
def deploying_site():
    """A day of 100 pages that are deployed together, two feeds and 50 images that never change."""
    draw = random.Random(1)
    pages = [f"/docs/{number}.html" for number in range(100)]
    feeds = ["/feeds/a.json", "/feeds/b.json"]
    paths = pages + feeds + [f"/images/{number}.png" for number in range(50)]
    draw.shuffle(paths)
    popularity = list(itertools.accumulate(1 / (rank + 1) for rank in range(len(paths))))
    seconds = sorted(draw.randrange(86400) for _ in range(60000))
    changes = [(-86400, path) for path in paths]
    changes += [(at, page) for at in draw.sample(range(86400), 24) for page in pages]
    changes += [(at, feed) for feed in feeds for at in draw.sample(range(86400), 150)]
    return list(zip(seconds, draw.choices(paths, cum_weights=popularity, k=len(seconds)))), changes


def test_a_worked_example(freshet, folder):
    replay = write_site(folder, [(at, "/a") for at in (0, 2, 3, 9, 10, 19, 20)], [(3, "/a")])

    report = freshet.json(*replay, *FIXED_10S)

    assert counts(report) == (7, 3, 2)
    assert report["max_staleness_s"] == 6
    assert report["hit_ratio"] == report["byte_hit_ratio"] == pytest.approx(4 / 7)
    assert report["mean_cost"] == pytest.approx(2 / 7)
    assert "stale_responses  2 " in freshet.run(*replay, *FIXED_10S).stdout


def test_fixed_counts_what_a_plain_ttl_cache_would(freshet, folder, deploying_site):
    requests, changes = deploying_site
    times = {path: sorted(at for at, changed in changes if changed == path)
             for path in {path for _, path in changes}}
    fetched_at, fetches, stale = {}, 0, 0
    for at, path in requests:
        if path not in fetched_at or at >= fetched_at[path] + 300:
            fetched_at[path] = at
            fetches += 1
        stale += bisect.bisect(times[path], at) != bisect.bisect(times[path], fetched_at[path])

    report = freshet.json(*write_site(folder, *deploying_site),
                          "--set", "ttr.policy=fixed", "--set", "ttr.min=5m")

    assert counts(report) == (len(requests), fetches, stale)
    assert report["estimated_stale_responses"] == pytest.approx(stale, rel=0.25)


@pytest.mark.parametrize("origin, gain", [([], 2), (["--no-last-modified"], 1.25)])
def test_learned_meets_its_target_for_far_fewer_origin_requests(freshet, folder, deploying_site,
                                                                origin, gain):
    report = freshet.json(*write_site(folder, *deploying_site), "--compare", *origin)

    for target in (0.3, 1, 3):
        run = next(run for run in report["runs"] if run.get("stale_target") == f"{target}%")
        assert run["stale_share"] <= 2 * target / 100
        assert run["gain"] >= gain
    assert all(run["max_staleness_s"] < 3600 for run in report["runs"])


@pytest.mark.parametrize("period", [23, 37, 53, 67, 83, 127])
def test_learned_revalidates_just_after_a_cron_job(freshet, folder, period):
    requests = [(at, "/report") for at in range(0, 6 * 3600)]
    replay = write_site(folder, requests, [(at, "/report") for at in range(7, 6 * 3600, period)])

    fixed, learned = freshet.json(*replay, *FIXED_10S), freshet.json(*replay)

    assert learned["stale_responses"] < fixed["stale_responses"] / 2
    assert learned["origin_requests"] < fixed["origin_requests"]


def test_the_yaml_that_a_comparison_recommends_gives_the_run_that_won(freshet, folder,
                                                                      deploying_site):
    replay = write_site(folder, *deploying_site)
    report = freshet.json(*replay, "--compare", "--set", "ttr.stale_target=1%", "--plot", "p.svg")
    (folder / "best.yaml").write_text(report["yaml"])

    assert freshet.json(*replay, "-c", "best.yaml")["origin_requests"] == min(
        run["origin_requests"] for run in report["runs"] if run["stale_share"] <= 0.01)
    assert {"learned", "roca", "age", "fixed"} <= set(
        ElementTree.parse(folder / "p.svg").getroot().itertext())


def test_late_orders_cost_origin_requests(freshet, folder, deploying_site):
    replay = *write_site(folder, *deploying_site), "--set", "ttr.policy=age"

    assert (freshet.json(*replay, "--delay", "30s")["origin_requests"] >
            freshet.json(*replay)["origin_requests"] * 1.1)


LOG = "".join(line(at, size=100 if at < 3 else 200) for at in (0, 2, 3, 9, 10, 19, 20))
FORMS = {
    "gzip": gzip.compress(LOG.encode(), mtime=0),
    "two gzip members": gzip.compress(LOG[:99].encode()) + gzip.compress(LOG[99:].encode()),
    "crlf": LOG.replace("\n", "\r\n").encode(),
    "cr": LOG.replace("\n", "\r").encode(),
    "mark": LOG.encode("utf-8-sig"),
    "utf-16": LOG.encode("utf-16"),
    "no last line end": LOG.strip().encode(),
    "zeros first": bytes(200000) + LOG.encode(),
    "backwards": "".join(reversed(LOG.splitlines(True))).encode(),
    "combined": LOG.replace("\n", ' "-" "Agent \xe9" 0.001\n').encode("latin-1"),
    "long agents": LOG.replace("\n", f' "-" "{"x" * 300000}"\n').encode(),
    "no leading slash": LOG.replace("GET /a", "GET a", 3).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_is_read_as_it_comes(freshet, folder, form):
    (folder / "log").write_bytes(FORMS[form])

    report = freshet.json("replay", "--log", "log", *FIXED_10S)

    assert counts(report) == (7, 3, 2)
    assert (report["changes"], report["changes_inferred"], report["broken_lines"]) == (1, True, 0)


def test_several_logs_and_standard_input_are_merged_by_time(freshet, folder):
    lines = LOG.splitlines(True)
    (folder / "odd").write_text("".join(lines[1::2]))

    report = freshet.json("replay", "--log", "odd", "-", *FIXED_10S, input="".join(lines[::2]))

    assert counts(report) == (7, 3, 2)


def test_what_is_left_out_is_counted_and_shown_safely(freshet, folder):
    (folder / "log").write_text(line(0) + "bad \x1b[2J\n" + line(1, method="POST") +
                                line(2, status=404) + line(3, status=304, size="-") + line(4)[:30])

    done = freshet.run("replay", "--log", "log")

    assert "2 requests for 1 objects" in done.stdout and "0 changes inferred" in done.stdout
    assert "2 broken lines, and 2 that are no GET" in done.stdout
    assert "log:2: 2 broken lines left out, beginning with: bad %1B[2J" in done.stderr


def test_a_cut_transfer_does_not_shrink_a_listed_version(freshet, folder):
    (folder / "log").write_text(line(0, size=10) + line(1, size=1000) + line(2, "/b", size=1000))

    report = freshet.json("replay", "--log", "log", "--changes", "/dev/null")

    assert report["byte_hit_ratio"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("changed", ["/a", "example.com/a", "https://Example.com/a"])
@pytest.mark.parametrize("host", [[], ["--host", "example.com"]])
def test_a_change_may_name_the_host(freshet, folder, changed, host):
    replay = write_site(folder, [(0, "/a"), (5, "/a")], [(3, changed)])

    assert freshet.json(*replay, *host, *FIXED_10S)["stale_responses"] == 1


def test_rules_apply(freshet, folder):
    replay = write_site(folder, [(at, "/live/a") for at in range(10)], [])
    rule = "--set", "rules=[{match: example.com/live/*, ttr: {min: 2s}}]"

    assert freshet.json(*replay, *FIXED_10S, *rule)["origin_requests"] == 1
    assert freshet.json(*replay, *FIXED_10S, *rule, "--host", "example.com")["origin_requests"] == 5


@pytest.mark.parametrize("content, words, cause", [
    (b"", [], "nothing to replay"),
    (b'{"path": "/a"}\n', [], "log:1: no line can be read; expected the Common or Combined"),
    (b"BZh91AY&SY", [], "only gzip is unpacked"),
    (FORMS["gzip"][:20] + bytes(60) + b"\xff" * 60, [], "damaged"),
    (LOG.encode(), ["--changes", "log"], "expected Unix seconds, a tab and a path"),
    (LOG.encode(), ["--changes", "absent"], "absent: cannot be read"),
    (LOG.encode(), ["--log", "."], ".: cannot be read: Is a directory"),
    (LOG.encode(), ["--capacity", "lots"], "--capacity takes a size"),
    (LOG.encode(), ["--set", "ttr.min=2h"], "ttr.min (2h) is above ttr.max"),
])
def test_wrong_input_gives_its_cause_and_status_2(freshet, folder, content, words, cause):
    (folder / "log").write_bytes(content)

    assert cause in freshet.run("replay", "--log", "log", *words, status=2).stderr
