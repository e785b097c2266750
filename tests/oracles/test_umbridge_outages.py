"""Queues, outages and slow starts are not the simulator's faults."""

import json
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import hlsframework as hls
from hlsframework.contracts import Batch


@contextmanager
def serving(seconds=lambda a: 0, *, serial=False, status=lambda path: 200, sizes=(1,)):
    """A server whose run at `a` takes ``seconds(a)``. It gives its url, and a list of its runs."""
    turn, over, seen = ThreadPoolExecutor(1 if serial else 32), threading.Event(), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            reply = {"models": ["forward"], "inputSizes": [1], "outputSizes": sizes}
            if (code := status(self.path)) == 200 and self.path == "/Evaluate":
                seen.append(request := json.loads(body))
                ((a,),) = request["input"]
                turn.submit(over.wait, seconds(a)).result()
                reply["output"] = [[a, None][:size] for size in sizes]
            with suppress(OSError):
                if code:
                    self.send_response(code)
                    self.end_headers()
                    self.wfile.write(json.dumps(reply).encode())

        do_GET = do_POST

        def log_message(self, *arguments):
            pass

    with turn, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", seen
        finally:
            over.set()
            server.shutdown()


def run(oracle, a):
    outcome = oracle.run(Batch(ids=np.arange(1), points=np.array([[float(a)]]), names=("a",)))
    return outcome.messages.get(0) or outcome.values.item()


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_waiting_in_the_queue_fails_no_run_of_four_workers():
    small = {"budget": 8, "n_points": 8, "method": "hls-0", "basis": hls.Polynomial(1), "rng": 0}
    with serving(lambda a: 0.2, serial=True) as (url, seen), ThreadPoolExecutor(4) as clients:
        oracle = hls.UMBridgeOracle(url, timeout=0.5)
        model = hls.fit(oracle, {"a": (0, 1)}, executor=clients, **small)
    assert (model.report.failed, len(seen)) == (0, 8)


def test_a_run_that_times_out_is_not_charged_to_those_queued_behind_it():
    with serving(lambda a: 1.2 * (a == 1), serial=True) as (url, _):
        oracle = hls.UMBridgeOracle(url, timeout=0.3)
        assert [run(oracle, a) for a in range(4)] == [0, "timed out after 0.3 s", 2, 3]


def test_runs_that_hang_side_by_side_each_time_out():
    with serving(lambda a: 60 * (a in (1, 2))) as (url, _):
        oracle, late = hls.UMBridgeOracle(url, timeout=0.3), "timed out after 0.3 s"
        assert [run(oracle, a) for a in range(4)] == [0, late, late, 3]


def test_a_server_that_is_stuck_on_one_run_stops_the_study(monkeypatch):
    monkeypatch.setattr("hlsframework.oracles.request._STUCK_SECONDS", 0)
    monkeypatch.setattr("hlsframework.oracles.request._STUCK_TIMEOUTS", 3)
    with serving(lambda a: 60 * (a == 1), serial=True) as (url, _):
        oracle = hls.UMBridgeOracle(url, timeout=0.3)
        assert [run(oracle, a) for a in range(2)] == [0, "timed out after 0.3 s"]
        with pytest.raises(hls.SimulatorError, match=r"busy.*Start it again"):
            run(oracle, 2)


@pytest.mark.parametrize("code", [503, 429, 502, None])
def test_an_outage_is_waited_out_or_stops_the_study(code, monkeypatch):
    back = time.monotonic() + 0.2
    with serving(status=lambda path: code if time.monotonic() < back else 200) as (url, seen):
        oracle = hls.UMBridgeOracle(url)
        assert run(oracle, 1) == 1  # the handshake met the outage
        back = time.monotonic() + 0.2
        assert run(oracle, 2) == 2
        back = np.inf
        monkeypatch.setattr("hlsframework.oracles.umbridge._RESTART_SECONDS", 0)
        with pytest.raises(hls.SimulatorError, match="Start it again"):
            run(oracle, 3)
    assert len(seen) == 2


def test_the_timeout_holds_for_a_slow_handshake(monkeypatch):
    monkeypatch.setattr("hlsframework.oracles.umbridge._HANDSHAKE_SECONDS", 0.05)
    with serving(status=lambda path: time.sleep(0.4 * (path == "/Info")) or 200) as (url, _):
        assert run(hls.UMBridgeOracle(url, timeout=5), 1) == 1
        with pytest.raises(hls.SimulatorError, match="raise timeout"):
            run(hls.UMBridgeOracle(url, timeout=0.1), 1)


def test_text_goes_in_config_and_outputs_are_named():
    labels = (("fifo", 2), (False, True))
    batch = Batch(ids=np.arange(1), points=np.ones((1, 2)), names=("policy", "on"), labels=labels)
    with serving(sizes=(1, 2)) as (url, seen):
        for given, names in [("pc", "pcc"), ("pqr", "pqr")]:
            outcome = hls.UMBridgeOracle(url, output_names=list(given), seed_key="").run(batch)
            assert outcome.names == tuple(names)
            np.testing.assert_array_equal(outcome.values, [[1, 1, np.nan]])
        with pytest.raises(hls.InputError, match="a distinct name for each vector"):
            hls.UMBridgeOracle(url, output_names=["p"]).run(batch)
    assert repr([seen[0]["input"], seen[0]["config"]]) == "[[[1]], {'policy': 2}]"


def test_an_oracle_pickled_without_output_names_has_none():
    oracle = hls.UMBridgeOracle("http://127.0.0.1:1")
    state, old = oracle.__getstate__(), hls.UMBridgeOracle.__new__(hls.UMBridgeOracle)
    del state["output_names"]
    old.__setstate__(state)
    assert pickle.loads(pickle.dumps(old)) == oracle
