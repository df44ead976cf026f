"""What the fleet's benchmarks share: the system tests' harness, without pytest."""
import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "system"))

from harness.paths import BUILD, ROOT  # noqa: E402
from harness.program import Controller  # noqa: E402
from harness.redis_server import RedisServer  # noqa: E402


class Rig(contextlib.ExitStack):
    """A folder and a Redis. What it owns is killed when it closes."""

    def __enter__(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="freshet-")))
        self.folder.chmod(0o755)
        self.redis = self.own(RedisServer(self.folder)).start()
        return self

    def own(self, process):
        self.callback(process.kill)
        return process

    def controller(self, name="controller"):
        return self.own(Controller(self.folder, self.redis, name))


def main(about, targets, *benchmarks):
    """Builds the make targets, and runs the benchmarks named on the command line, or all."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("names", nargs="*", help=", ".join(by_name))
    names = parser.parse_args().names or by_name
    if not set(names) <= set(by_name):
        parser.error(f"choose from {', '.join(by_name)}")
    subprocess.run(["make", "-s", "-j2", f"BUILD={os.path.relpath(BUILD, ROOT)}", *targets],
                   cwd=ROOT, check=True)
    for name in names:
        print(f"\n## {name}: {by_name[name].__doc__}", flush=True)
        by_name[name]()
