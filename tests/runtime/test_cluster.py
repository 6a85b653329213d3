"""Processes with different numbers of cores, on this machine's loopback."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from jcodesign.errors import InputError
from jcodesign.runtime.internals import cluster

WORKER = """
import sys, time, numpy as np, jcodesign
process = int(sys.argv[2])
jcodesign.configure(cores=1 + process, coordinator=sys.argv[1], processes=2, process=process)
from jcodesign.runtime.batching import map_population
from jcodesign.runtime.compiling import compiled
from jcodesign.runtime.devices import any_process, from_first_process, replicate
from jcodesign.search.signals import Terminated, noting_signals

squares = compiled(lambda _, x: map_population(lambda _, one: one * one, None, x))
assert np.array_equal(squares(None, replicate(np.arange(7.0))), np.arange(7) ** 2)
own = {"a": np.float64([np.inf, 0.1 + process]), "b": np.bool_(process), "c": np.ones((0, 2))}
np.testing.assert_equal(from_first_process(own), own | {"a": [np.inf, 0.1], "b": False})
with noting_signals() as signals:
    print("ready", flush=True)
    while not any_process(bool(signals)):
        time.sleep(0.02)
raise Terminated
"""


@pytest.fixture
def workers():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    plain = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": plain}
    started = [
        subprocess.Popen([sys.executable, "-c", WORKER, address, str(k)], **pipes) for k in range(2)
    ]
    try:
        for worker in started:
            assert worker.stdout.readline() == "ready\n", worker.stderr.read()
        yield started
    finally:
        for worker in started:
            worker.kill()
            worker.communicate()


def test_sigterm_to_one_process_ends_them_all(workers):
    workers[1].terminate()
    assert [worker.wait(120) for worker in workers] == [128 + signal.SIGTERM] * 2


def test_a_dead_process_ends_the_other_with_a_message(workers):
    workers[1].kill()
    assert workers[0].wait(120) == cluster.PEER_LOST
    assert "lost another process" in workers[0].stderr.read()


@pytest.mark.parametrize(
    ("host", "resolved", "listening"),
    [
        ("first", "127.0.1.1", "[::]"),
        ("first", "192.0.2.7", "first"),
        ("localhost", "127.0.0.1", "localhost"),
        ("127.0.0.1", "127.0.0.1", "127.0.0.1"),
        ("[::1]", "::1", "[::1]"),
    ],
)
def test_only_a_name_for_the_loopback_opens_every_interface(host, resolved, listening):
    assert cluster.listening_host(host, resolved) == listening


def test_the_coordinator_learns_its_address_from_the_others():
    assert cluster.reachable_address(["127.0.1.1", "127.0.1.1", "192.0.2.7"]) == "192.0.2.7"
    assert cluster.reachable_address(["127.0.0.1"] * 2) == "127.0.0.1"


@pytest.mark.parametrize("coordinator", ["localhost", ":80", "localhost:x", "localhost:70000"])
def test_a_bad_address_is_bad_input(coordinator):
    with pytest.raises(InputError, match="HOST:PORT"):
        cluster.join(coordinator, 2, 0, exchange=lambda: None)
