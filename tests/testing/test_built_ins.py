"""Every built-in component passes every check of its kind."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import scipy

import hlsframework as hls
from hlsframework.contracts import registry
from hlsframework.contracts.discovery import KINDS
from hlsframework.testing import checks

SQUARE = {"x1": (-1, 1), "x2": (0, 5)}


def noisy_sum(x, rng):
    return x.sum(axis=1) + rng.standard_normal(len(x))


def one_noisy_sum(seed, x1, x2):
    return x1 + x2 + np.random.default_rng(seed).standard_normal()


def raw_functions(x):
    return np.column_stack([np.ones(len(x)), np.tanh(x), np.cos(x[:, 0])])


def increases_in_x1(context):
    points = context.inputs.sample(256, context.rng)
    slopes = context.space.derivative(points, 0) @ context.coefficients
    return slopes.min() >= -1e-4 * (1 + np.abs(slopes).max())


def has_mean_two(context):
    return context.coefficients[0] == pytest.approx(2)


# The options without which a component cannot be built or does nothing, and further arguments.
RECIPES = {
    ("basis", "random-subspace"): [({"size": 6, "grid_size": 32768}, {})],
    ("basis", "functions"): [
        (
            {"functions": raw_functions},
            {"inputs": SQUARE, "field": raw_functions, "max_examples": 3},
        )
    ],
    ("family", "link"): [({}, {"max_examples": 2})],
    ("sampler", "fixed"): [({"points": np.linspace(-1, 1, 9)}, {"inputs": [(-1, 1)]})],
    ("projector", "shape"): [
        ({"lower": 0, "upper": 2}, {"max_examples": 3}),
        (
            {"increasing": "x1"},
            {
                "inputs": SQUARE,
                "basis": hls.Polynomial(3),
                "feasible": increases_in_x1,
                "max_examples": 3,
            },
        ),
    ],
    ("projector", "linear"): [
        (
            {"constraints": [{"mean": True, "equals": 2}, {"at": [[0, 1]], "lower": 3}]},
            {"inputs": SQUARE, "basis": hls.Polynomial(2), "feasible": has_mean_two},
        )
    ],
    ("oracle", "batch"): [({"fn": noisy_sum}, {})],
    ("oracle", "run"): [({"fn": one_noisy_sum}, {})],
    ("oracle", "field"): [({"g": lambda x, z: x[:, 0] + z[:, 1]}, {})],
    ("oracle", "command"): [
        ({"command": ["sh", "-c", "echo $*", "sh", "{x1}", "{x2}", "{seed}"]}, {})
    ],
    ("oracle", "dakota"): [({"command": ["sh", "-c", "echo $HLS_SEED > $2", "sh"]}, {})],
}
# Fewer examples than `hls check` tries, to keep the suite quick.
EFFORT = {kind: {"max_examples": 6} for kind in KINDS} | {
    "sampler": {"max_examples": 4},
    "allocator": {"max_examples": 12},
    "family": {"max_examples": 4},
    "noise": {"max_examples": 3},
    "oracle": {"max_examples": 1},
}
BUILT_IN = [
    (kind, name)
    for kind in KINDS
    for name, entry in registry.entries(kind).items()
    if entry.package == "hlsframework"
]
SERVED = ("oracle", "umbridge")
ONE_RICH_EXAMPLE = {
    "inputs": {"x1": scipy.stats.norm(10, 0.1), "x2": (0, 5)},
    "basis": hls.Polynomial(2),
    "max_examples": 1,
}
# These checks make several calls, or dozens, for each example.
COSTLY = {
    "gives_an_unbiased_gram_matrix": ONE_RICH_EXAMPLE,
    "covariance_matches_the_scatter": {"max_examples": 1},
    "states_its_error_honestly": {"max_examples": 2},
    **{
        name: {"max_examples": 1}
        for name in ("leaves_its_arguments_alone", "survives_pickling", "scales_with_the_output")
    },
    **{
        name: {"max_examples": 2}
        for name in ("repeats", "fits_noiseless_runs", "fits_constant_runs")
    },
    "fits_only_the_runs_it_is_given": {"max_examples": 1},
    "goes_on_from_its_folds": {"max_examples": 1},
}


def quick_checks(kind, component, arguments):
    for place, check in enumerate(checks(kind, component, **EFFORT[kind] | arguments)):
        if cheaper := COSTLY.get(check.name):
            check = checks(kind, component, **arguments | cheaper)[place]
        yield check


@pytest.mark.parametrize(
    "check",
    [
        pytest.param(check, id=f"{kind}-{name}-{check}")
        for kind, name in BUILT_IN
        if (kind, name) != SERVED
        for options, arguments in RECIPES.get((kind, name), [({}, {})])
        for check in quick_checks(kind, {"name": name, **options}, arguments)
    ],
)
@pytest.mark.filterwarnings("error::hlsframework.testing.runner.Advisory")
def test_a_built_in_keeps_its_promises(check):
    check()


class Model(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply({"protocolVersion": 1.0, "models": ["forward"]})

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/Evaluate":
            self.reply(
                {"output": [[one_noisy_sum(request["config"]["seed"], *request["input"][0])]]}
            )
        else:
            self.reply({"inputSizes": [2], "outputSizes": [1]})

    def reply(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


def test_the_umbridge_oracle_keeps_its_promises():
    with HTTPServer(("127.0.0.1", 0), Model) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            for check in checks("oracle", {"name": "umbridge", "url": url}, max_examples=1):
                check()
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    "check",
    checks(
        "basis",
        hls.Polynomial(3),
        inputs=hls.Domain(SQUARE, lambda x: x[:, 1] > 1 + x[:, 0]),
        max_examples=2,
    ),
    ids=str,
)
def test_polynomials_keep_their_promises_on_dependent_inputs(check):
    check()


def test_every_kind_has_built_ins_to_check():
    assert {kind for kind, _ in BUILT_IN} == set(KINDS)
    assert set(RECIPES) < set(BUILT_IN)
