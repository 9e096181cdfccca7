import time

PATIENCE = 30.0


def until(condition, patience=PATIENCE):
    """What `condition` returns once that is true.

    A costly condition is asked less often, which leaves the cores to what is being waited for.
    """
    deadline = time.monotonic() + patience
    while True:
        began = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(min(0.01 + 3 * (time.thread_time() - began), 0.25))
