"""The server that `forked.py` starts. It imports the libraries once, and forks for each request.

It imports nothing of emdr20d, so each command still imports its own code as it does for a user.
"""

import gc
import importlib
import json
import os
import runpy
import signal
import socket
import sys

LIBRARIES = [
    "apprise",
    "click",
    "msgspec",
    "nats",
    "numpy",
    "prometheus_client",
    "rich.console",
    "sqlite3",
    "structlog",
    "tomllib",
    "watchdog.observers",
    "zmq",
]


def serve(requests):
    """Return only in a new process, with the arguments that it is to run."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel then reaps each keeper
    while True:
        request, descriptors, _, _ = socket.recv_fds(requests, 1 << 20, 3)
        if not request:  # the tests have ended
            os._exit(0)
        if os.fork() == 0:
            requests.close()
            return fork_and_keep(json.loads(request), *descriptors)
        for descriptor in descriptors:
            os.close(descriptor)


def fork_and_keep(request, replies, stdout, stderr):
    """The keeper tells the test the command's pid and exit status, which only a parent can know."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := os.fork():
        try:
            os.write(replies, b"%d" % pid)
            os.write(replies, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        finally:
            os._exit(0)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in replies, stdout, stderr:
        os.close(descriptor)
    os.chdir(request["folder"])
    return request["arguments"]


def run_as_python_would(arguments):
    if arguments[0] == "-m":
        sys.argv, sys.path = arguments[1:], [os.getcwd(), *sys.path]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv, sys.path = arguments, [os.path.dirname(arguments[0]), *sys.path]
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    # emdr20d sets this too. NumPy would otherwise start threads, which do not survive a fork.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()
    run_as_python_would(serve(socket.socket(fileno=int(sys.argv[1]))))
