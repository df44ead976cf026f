import redis

from harness.ports import free_port
from harness.process import Process


class Keys:
    """Reads freshet:{NAMESPACE}:name through `client`, which gives bytes."""
    namespace = "default"

    def key(self, name):
        return f"freshet:{{{self.namespace}}}:{name}"

    def hash(self, name):
        fields = self.client.hgetall(self.key(name))
        return {field.decode(): value.decode(errors="replace") for field, value in fields.items()}

    def number(self, name, field):
        """0 if the field is absent."""
        return float(self.client.hget(self.key(name), field) or 0)

    def end_roll_call(self):
        """Spares a test the 3 s that a purge waits in a new epoch. Every edge must have beaten."""
        self.client.hset(self.key("fleet"), "roll_call_at", 0)

    def now_ms(self):
        seconds, microseconds = self.client.time()
        return seconds * 1000 + microseconds // 1000


class RedisServer(Process, Keys):
    """A redis-server that saves only when told to. `settings` are lines of redis.conf."""

    def __init__(self, folder, *settings, password=None, database=0, sentinel=False):
        self.port = free_port()
        self.folder = folder / f"redis-{self.port}"
        self.folder.mkdir()
        super().__init__(self.folder / "redis.log")
        self.socket = self.folder / "redis.sock"
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.client = redis.Redis("127.0.0.1", self.port, database, password, socket_timeout=30)
        self.mode = ["--sentinel"] if sentinel else []
        (self.folder / "redis.conf").write_text("\n".join([
            "bind 127.0.0.1", f"port {self.port}", f"dir {self.folder}",
            f"unixsocket {self.socket}", "unixsocketperm 777",
            *([] if sentinel else ['save ""']),
            *([f'requirepass "{password}"'] if password else []),
            *settings, ""]))

    def start(self):
        self.spawn("redis-server", self.folder / "redis.conf", *self.mode)
        self.wait_for(self.client.ping, "Redis to answer", ignoring=redis.ConnectionError)
        return self

    def restart(self):
        """Comes back empty, or with what the last client.save() wrote."""
        self.kill()
        return self.start()
