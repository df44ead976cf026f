#!/usr/bin/python3
"""The controller end to end: synthetic edges, a real Redis, and `freshet run` with its defaults."""
import json
import subprocess
import time

from rig import BUILD, Rig, main
from harness import wire
from harness.puppet import Puppet
from harness.waiting import wait_until


def run_fleet(rig, edges, objects, records_per_s, validations_per_s, seconds):
    words = [BUILD / "bench/synthetic_fleet", rig.redis.url, edges, objects, records_per_s,
             validations_per_s, seconds]
    return json.loads(subprocess.check_output([str(word) for word in words]))


def wait_until_read(rig, records):
    def done():
        stats = rig.redis.hash("stats")
        return int(stats["records"]) >= records or int(stats["records_lost_bytes"])
    wait_until(done, timeout=120)
    assert rig.redis.number("stats", "records_lost_bytes") == 0, "the controller fell behind"


def throughput():
    """200,000 records a second from 20 edges, for 20 s"""
    print("objects | records a CPU second: controller | Redis | controller bytes an object")
    for objects in (100_000, 1_000_000):
        with Rig() as rig:
            controller = rig.controller().start()
            empty = controller.resident_bytes()
            sent = run_fleet(rig, 20, objects, 200_000, 200, 20)
            wait_until_read(rig, sent["records"])
            tracked = rig.redis.number("stats", "objects")
            print(f"{tracked:,.0f} | {sent['records'] / controller.cpu_seconds():,.0f} | "
                  f"{sent['records'] / rig.redis.cpu_seconds():,.0f} | "
                  f"{(controller.resident_bytes() - empty) / tracked:.0f}")


def orders():
    """from a validation on one edge until each edge has the lease; 500 validations a second"""
    print("edges | records a second | arrivals | p50 ms | p99 ms | max ms | cores: controller | "
          "Redis | Redis MB/s: in | out")
    seconds = 15
    for edges, records_per_s in ((200, 20_000), (200, 200_000), (1000, 20_000)):
        with Rig() as rig:
            controller = rig.controller().start()
            seen = run_fleet(rig, edges, 100_000, records_per_s, 500, seconds)
            traffic = rig.redis.client.info("stats")
            assert seen["arrivals"] and not seen["gaps"] and not seen["records_dropped"], seen
            print(f"{edges} | {records_per_s:,} | {seen['arrivals']:,} | {seen['p50_ms']} | "
                  f"{seen['p99_ms']} | {seen['max_ms']} | "
                  f"{controller.cpu_seconds() / seconds:.2f} | "
                  f"{rig.redis.cpu_seconds() / seconds:.2f} | "
                  f"{traffic['total_net_input_bytes'] / seconds / 1e6:.1f} | "
                  f"{traffic['total_net_output_bytes'] / seconds / 1e6:.1f}")


def restore():
    """what 100,000 objects take in Redis, and how long a new leader takes to load them"""
    for listpack_value in (64, 512):
        with Rig() as rig:
            rig.redis.client.config_set("hash-max-listpack-value", listpack_value)
            controller = rig.controller().start()
            empty = rig.redis.client.info("memory")["used_memory"]
            wait_until_read(rig, run_fleet(rig, 4, 100_000, 100_000, 200, 5)["records"])
            controller.stop()
            objects = rig.redis.number("stats", "objects")
            used = rig.redis.client.info("memory")["used_memory"] - empty
            began = time.monotonic()
            controller.start(until=f"with {objects:.0f} objects")
            print(f"hash-max-listpack-value {listpack_value}: {used / objects:.0f} bytes an "
                  f"object; restored in {time.monotonic() - began:.2f} s")


def time_takeover(rig, end_leader, standby):
    """Seconds from the leader's end until a validation has its lease, and until all is loaded."""
    puppet, version = Puppet(rig.redis).catch_up(), time.time_ns()
    loads = standby.log.count("leading")
    began = time.monotonic()
    end_leader()
    puppet.send(wire.requests("site/a", 50))
    puppet.validate("site/a", version)

    def is_leased():
        newest = rig.redis.client.xrevrange(rig.redis.key("orders"), count=20)
        return any(lease.version == version
                   for _, batch in newest for lease in wire.read_orders(batch[b"data"])[2])
    wait_until(is_leased)
    leased = time.monotonic()
    standby.wait_for_log("leading", loads + 1)
    return leased - began, time.monotonic() - began


def takeover():
    """from the leader's end until its standby gives a lease; the longest of 3"""
    for objects in (1000, 500_000):
        with Rig() as rig:
            leader, standby = rig.controller("a").start(), rig.controller("b")
            run_fleet(rig, 4, objects, 100_000, 200, 3 + objects // 50_000)
            wait_until(lambda: rig.redis.client.dbsize() >= objects, timeout=300)
            for ending in ("stop", "kill"):
                took = []
                for _ in range(3):
                    standby.start(until="standing by")
                    took.append(time_takeover(rig, getattr(leader, ending), standby))
                    leader, standby = standby, leader
                leased, loaded = map(max, zip(*took))
                print(f"{objects:,} objects, {ending}: a lease after {leased:.2f} s, all loaded "
                      f"after {loaded:.2f} s")


if __name__ == "__main__":
    main(__doc__, ["program", "bench"], throughput, orders, restore, takeover)
