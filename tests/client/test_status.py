import json
import threading

import zmq

from tests.support.process import emdr20d


def test_counts_that_began_after_an_upgrade_are_not_called_the_total(radar):
    counts = {"meteors_announced": 78, "meteors_published": 76}
    status = radar.status() | counts | {"meteors_by_error_code": {"0": 6524}}
    with zmq.Context.instance().socket(zmq.REP) as upgraded:
        port = upgraded.bind_to_random_port("tcp://127.0.0.1")
        answer = json.dumps(status).encode()
        threading.Thread(
            target=lambda: upgraded.recv() and upgraded.send(answer), daemon=True
        ).start()
        rows = emdr20d("status", "--connect", f"127.0.0.1:{port}").stdout.splitlines()
    place = rows.index("  Meteors       6,524 (6,524 with code 0) in this hour and the 23 before")
    assert rows[place + 1] == "  Not read      2 of the last 78 meteors announced"
