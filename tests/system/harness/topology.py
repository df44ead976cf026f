"""Real edges in a topology, with the controller that plans for them."""
import json

from harness.waiting import wait_until

HOST = "example.com"
PEER_LOCATION = "location @freshet_peer { proxy_pass $freshet_peer; }"


class Topology:
    """`links` maps each name to its parent and cost, parents first. Nodes in `absent` get no edge,
    and their children fetch from the origin."""

    def __init__(self, make_edge, origin, redis, links, absent=()):
        self.redis = redis
        self.links = links
        self.edges = {}
        for name, (parent, _) in links.items():
            if name not in absent:
                self.edges[name] = make_edge(name, self.edges.get(parent, origin), redis)

    def __getitem__(self, name):
        return self.edges[name]

    def yaml(self, period="100ms"):
        nodes = {name: {"cost": cost, **({"parent": parent} if parent else {}),
                        **({"url": self[name].url()} if name in self.edges else {})}
                 for name, (parent, cost) in self.links.items()}
        return ("ttr: {policy: fixed, min: 1h, max: 1h}\n"
                f"placement: {{period: {period}}}\ntopology: {json.dumps(nodes)}\n")

    def start(self, location="", **settings):
        settings = {"workers": 1, "http": "proxy_set_header Host $host; freshet_peer_timeout 20s;",
                    "server": PEER_LOCATION, **settings}
        for edge in self.edges.values():
            edge.start(location, joined=False, **settings)
        for edge in self.edges.values():
            wait_until(lambda: edge.counters()["caught_up"], f"{edge.name} to join")
        return self

    def get(self, name, path, **options):
        return self[name].get(path, host=HOST, **options)

    def field(self, path, name):
        return self.redis.hash(f"obj:{HOST}{path}").get(name, "")

    def wait_for_orders(self, name):
        """Until the edge has read every order so far."""
        sent = self.redis.number("fleet", "orders")
        wait_until(lambda: self.redis.number(f"edge:{name}", "order_number") >= sent)
