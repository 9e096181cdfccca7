import time

PATIENCE = 30.0


def until(condition, patience=PATIENCE):
    """What `condition` returns once that is true."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result
