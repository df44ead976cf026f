"""Several Redis servers that act as one. Each group can stand in for a RedisServer: it has a URL
and a namespace, and reads keys from whichever server holds them now."""
import copy

from redis import RedisError

from harness.ports import free_port
from harness.redis_server import Keys
from harness.waiting import wait_until

REPLICATION = ["repl-diskless-sync-delay 0"]


def addresses(servers):
    return ",".join(f"127.0.0.1:{server.port}" for server in servers)


class Sentinels(Keys):
    """A master, its replica and one Sentinel. The URL first lists a Sentinel that is down."""

    def __init__(self, make_redis, password=None, sentinel_password=None):
        settings = REPLICATION + ([f"masterauth {password}"] if password else [])
        self.servers = [make_redis(*settings, password=password).start() for _ in range(2)]
        first, second = self.servers
        second.client.slaveof("127.0.0.1", first.port)
        wait_until(lambda: second.client.info("replication")["master_link_status"] == "up")
        self.sentinel = make_redis(
            f"sentinel monitor main 127.0.0.1 {first.port} 1",
            "sentinel down-after-milliseconds main 1500",
            *([f"sentinel auth-pass main {password}"] if password else []),
            sentinel=True, password=sentinel_password).start()
        wait_until(lambda: [replica for replica in self.sentinel.client.sentinel_slaves("main")
                            if replica["master-link-status"] == "ok"])
        credentials = f":{password}@" if password else ""
        self.url = (f"redis+sentinel://{credentials}"
                    f"{addresses([make_redis(), self.sentinel])}/main")

    @property
    def master(self):
        _, port = self.sentinel.client.sentinel_get_master_addr_by_name("main")
        return next(server for server in self.servers if server.port == port)

    @property
    def client(self):
        return self.master.client

    def fail_over(self, kill):
        """Unless it is killed, the old master goes on taking writes for some seconds."""
        old = self.master
        if kill:
            old.kill()
        else:
            wait_until(lambda: self.sentinel.client.execute_command("SENTINEL FAILOVER", "main"),
                       ignoring=RedisError)
        wait_until(lambda: self.master is not old)


class Cluster(Keys):
    """Two shards with half of the slots each. The URL names only the first."""

    def __init__(self, make_redis):
        bus_ports = [free_port(), free_port()]
        self.servers = [make_redis("cluster-enabled yes", f"cluster-port {port}").start()
                        for port in bus_ports]
        for half, server in enumerate(self.servers):
            self.ask(server, "ADDSLOTSRANGE", half * 8192, half * 8192 + 8191)
        self.ask(self.servers[0], "MEET", "127.0.0.1", self.servers[1].port, bus_ports[1])
        wait_until(lambda: all(b"cluster_state:ok" in self.ask(server, "INFO")
                               for server in self.servers))
        self.url = self.servers[0].url
        self.moved = {}

    def with_namespace(self, namespace):
        view = copy.copy(self)
        view.namespace = namespace
        return view

    @staticmethod
    def ask(server, *words):
        return server.client.execute_command("Cluster", *words)

    @property
    def slot(self):
        return self.ask(self.servers[0], "KEYSLOT", self.key("fleet"))

    @property
    def holder(self):
        return self.moved.get(self.slot) or self.servers[self.slot // 8192]

    @property
    def client(self):
        return self.holder.client

    def move(self, halfway):
        """Moves the namespace to the other shard, calling halfway() after its first key."""
        source = self.holder
        target = next(server for server in self.servers if server is not source)
        source_id, target_id = self.ask(source, "MYID"), self.ask(target, "MYID")
        self.ask(target, "SETSLOT", self.slot, "IMPORTING", source_id)
        self.ask(source, "SETSLOT", self.slot, "MIGRATING", target_id)
        source.client.migrate("127.0.0.1", target.port, [self.key("fleet")], 0, 10_000)
        halfway()
        while keys := self.ask(source, "GETKEYSINSLOT", self.slot, 100):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
        for server in (target, source):
            self.ask(server, "SETSLOT", self.slot, "NODE", target_id)
        self.moved[self.slot] = target
