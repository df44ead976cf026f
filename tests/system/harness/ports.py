"""Loopback ports that stay ours while a server on them is down.

They lie below the kernel's ephemeral range, so no outgoing connection takes one. Each is claimed
by binding an abstract socket named after it, which other test processes see and which goes away
with this one.
"""
import contextlib
import random
import socket

_claims = []


def free_port():
    while True:
        port = random.SystemRandom().randrange(12000, 32000)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0freshet-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return port


@contextlib.contextmanager
def port_scope():
    """Gives back, at its end, the ports that were claimed within it."""
    kept = len(_claims)
    yield
    while len(_claims) > kept:
        _claims.pop().close()


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
