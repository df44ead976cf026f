"""The learned policy on a real edge."""
from email.utils import formatdate

LONG_AGO = formatdate(1_000_000_000, usegmt=True)
PAGES = [f"/docs/{number}.html" for number in range(5)]


def test_one_changed_page_gives_a_deploy_away(origin, make_edge, redis, controller, freshet):
    controller.start("ttr: {min: 100ms, max: 1h}")
    edge = make_edge(redis=redis).start()
    for page in PAGES:
        origin.serve(page, "old", last_modified=LONG_AGO)
        edge.get_until(page, lambda reply: reply.hit and int(reply.cache["ttl"]) > 100)

    for page in PAGES:
        origin.serve(page, "new", last_modified=formatdate(usegmt=True))
    assert edge.get(PAGES[0]).text == "old"
    freshet.purge(edge.url(PAGES[-1]), "--soft")
    assert edge.get(PAGES[-1]).text == "new"

    for page in PAGES:
        edge.get_until(page, lambda reply: reply.text == "new")
