import json
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer, ThreadingHTTPServer

import numpy as np
import pytest

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
INPUTS = {"a": (0, 1), "b": (0, 1), "c": 2.0}
SMALL = {"budget": 24, "method": "hls-0", "basis": hls.Polynomial(1), "n_points": 8, "rng": 0}
SEEDS = hls.Study(INPUTS, **SMALL).ask().seeds.tolist()

SERVER = """
import socket, sys, aiohttp.web, umbridge

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [2, 1]
    def get_output_sizes(self, config): return [1, 1]
    def supports_evaluate(self): return True
    def __call__(self, x, config):
        if config["stream"] == config.get("raise"): raise RuntimeError
        if config["stream"] == config.get("nan"): return [[float("nan")], [0.0]]
        return [[x[0][0] + x[1][0] * x[0][1]], [config["stream"] % 10]]

listener = socket.create_server(("127.0.0.1", 0))
serve = aiohttp.web.run_app
aiohttp.web.run_app = lambda app, **options: serve(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([Model("plane")])
"""


@pytest.fixture(scope="module")
def url():
    pytest.importorskip("umbridge")
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER], text=True, **streams) as server:
        try:
            yield f"http://127.0.0.1:{int(server.stdout.readline())}/"
        finally:
            server.kill()


def test_real_server_gives_the_model_of_the_same_function(url):
    oracle = {"name": "umbridge", "url": url, "model": "plane", "seed_key": "stream"}
    local = hls.RunOracle(lambda seed, a, b, c: [a + c * b, seed % 10])
    served, direct = (hls.fit(each, INPUTS, **SMALL) for each in (oracle, local))
    assert np.array_equal(served.coefficients, direct.coefficients)


def test_real_server_nan_and_exception_fail_one_run_each(url):
    config = {"nan": SEEDS[2], "raise": np.int64(SEEDS[9])}
    oracle = hls.UMBridgeOracle(url, "plane", config=config, seed_key="stream")
    first, second = hls.fit(oracle, INPUTS, **SMALL).report.failures
    assert (first.run, second.run) == (2, 9)
    assert "not a finite number" in first.message
    assert "HTTP 500" in second.message


def test_wrong_name_or_count_of_inputs_is_refused(url):
    with pytest.raises(hls.InputError, match="Did you mean 'plane'"):
        hls.fit(hls.UMBridgeOracle(url, "plain"), INPUTS, **SMALL)
    with pytest.raises(hls.InputError, match="takes 3 numbers"):
        hls.fit(hls.UMBridgeOracle(url, "plane"), {"a": (0, 1)}, **SMALL)


def test_absent_server_is_an_error():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        oracle = hls.UMBridgeOracle(f"http://127.0.0.1:{unheard.getsockname()[1]}", "plane")
        with pytest.raises(hls.SimulatorError, match="No UM-Bridge server"):
            hls.fit(oracle, INPUTS, **SMALL)


class Faulty(BaseHTTPRequestHandler):
    released = threading.Event()

    def do_GET(self):
        self.answer(200, '{"models": ["plane"]}')

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        run = SEEDS.index(request["config"].get("seed", SEEDS[0]))
        if run == 1:
            self.answer(500, "<html><h1>Out of memory</h1></html>")
        elif run == 2:
            self.answer(200, '{"output": [[1, 2]]}')
        elif run == 3:
            self.released.wait(60)
        elif run != 4:
            self.answer(200, '{"inputSizes": [3], "outputSizes": [1], "output": [[1]]}')

    def answer(self, status, text):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


def test_each_bad_answer_fails_one_run_with_its_reason():
    with ThreadingHTTPServer(("127.0.0.1", 0), Faulty) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        oracle = hls.UMBridgeOracle(f"http://127.0.0.1:{server.server_port}", "plane", timeout=1)
        try:
            failures = hls.fit(oracle, INPUTS, **SMALL).report.failures
        finally:
            Faulty.released.set()
            server.shutdown()
    reasons = ["Out of memory", "sizes [2], not [1]", "timed out after 1 s", "without response"]
    for failure, reason in zip(failures, reasons, strict=True):
        assert reason in failure.message


def test_server_that_is_down_is_waited_for_and_costs_no_run(monkeypatch):
    def serve(server, requests):
        with server:
            for _ in range(requests):
                server.handle_request()

    first = HTTPServer(("127.0.0.1", 0), Faulty)
    oracle = hls.UMBridgeOracle(f"http://127.0.0.1:{first.server_port}", "plane")
    batch = hls.Study(INPUTS, **SMALL).ask(1)
    lives = [
        threading.Thread(target=serve, args=(first, 4)),  # the handshake, and one run
        threading.Timer(0.1, lambda: serve(HTTPServer(first.server_address, Faulty), 1)),
    ]
    for life in lives:
        life.daemon = True
        life.start()
        assert oracle.run(batch).values.tolist() == [[1]]
        life.join()
    monkeypatch.setattr("hlsframework.oracles.umbridge._RESTART_SECONDS", 0)
    with pytest.raises(hls.SimulatorError, match="Start it again"):
        oracle.run(batch)
