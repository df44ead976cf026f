#!/usr/bin/python3
"""How many times more origin requests a fixed TTL needs than each policy, at equal staleness.

    tests/bench/policies.py TTL LOG CHANGES [REPLAY OPTIONS]

Each policy is swept by `freshet replay --compare` between bounds of 10s and 1d, and its origin
requests are interpolated, on logarithmic scales, at the fixed TTL's stale responses.
"""
import json
import math
import subprocess
import sys
from pathlib import Path

PROGRAM = Path(__file__).resolve().parents[2] / "build" / "freshet"


def replay(*words):
    command = [PROGRAM, "replay", "--json", "--set", "ttr.max=1d", *words]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def origin_requests_at(runs, stale):
    points = sorted((run["stale_responses"], run["origin_requests"]) for run in runs)
    for (stale_a, origin_a), (stale_b, origin_b) in zip(points, points[1:]):
        if 0 < stale_a <= stale < stale_b:
            share = math.log(stale / stale_a) / math.log(stale_b / stale_a)
            return origin_a * (origin_b / origin_a) ** share
    return None


def main(ttl, log, changes, *options):
    words = "--log", log, "--changes", changes, *options
    fixed = replay(*words, "--set", "ttr.policy=fixed", "--set", f"ttr.min={ttl}")
    runs = replay(*words, "--compare", "--plot", "/dev/null")["runs"]
    print(f"fixed {ttl}: {fixed['origin_requests']} origin requests, "
          f"{fixed['stale_responses']} stale")

    for policy in "roca", "age", "learned":
        requests = origin_requests_at([run for run in runs if run["policy"] == policy],
                                      fixed["stale_responses"])
        print(f"{policy:8}", f"{fixed['origin_requests'] / requests:.2f}" if requests else
              "its sweep does not reach that staleness")

    least = min(run["stale_share"] for run in runs)
    targets = [(float(run["stale_target"].rstrip("%")) / 100, run["stale_share"])
               for run in runs if run["policy"] == "learned"]
    worst = max((share / target for target, share in targets if target >= least), default=0)
    print(f"the stale share is at most {worst:.2f} times a target that the bounds allow")


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
