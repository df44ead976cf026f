import inspect
import time

# Long enough for a loaded machine. A test that passes never waits this long.
PATIENCE_S = 30


def wait_until(condition, what=None, timeout=PATIENCE_S, ignoring=()):
    """Returns the first true value of condition(). Exceptions in `ignoring` count as false."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while True:
        try:
            last = condition()
            if last:
                return last
        except ignoring as error:
            last = error
        if time.monotonic() > deadline:
            what = what or inspect.getsource(condition).strip()
            raise AssertionError(f"waited {timeout} s for {what}; the last answer was {last!r}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
