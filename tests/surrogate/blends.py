"""Blends built by hand, which hold every kind of predictor whatever a fit would choose."""

import warnings

import attrs
import numpy as np
from scipy import stats

import hlsframework as hls
from hlsframework.contracts import BasisContext
from hlsframework.inputs.law import IndependentInputs
from hlsframework.models.blend import Blend
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.coordinates import Coordinates
from hlsframework.models.kernel import Kernel
from hlsframework.models.link import LINKS, Linked
from hlsframework.models.network import Layers, Network

INPUTS = {"rate": stats.lognorm(0.5), "policy": ["lifo", "fifo", "random"], "load": (0, 1)}


def simulate(x, rng):
    mean = np.tanh(x[:, 0]) + 0.3 * np.cos(x[:, 1]) + np.tanh(x[:, -1]) ** 2
    values = np.column_stack([mean, x[:, -1]]) + 0.1 * rng.standard_normal((len(x), 2))
    return np.where(rng.random((len(x), 1)) < 0.01, np.nan, values)


def every_kind(inputs=INPUTS):
    """Its first output is a bounded blend, and its second is linear."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hls.HLSWarning)
        options = {"budget": 400, "n_points": 60, "method": "hls-0", "rng": 0}
        fitted = hls.fit(simulate, inputs, basis=hls.Polynomial(2), **options)._model
    (first, second), rng = fitted.outputs, np.random.default_rng(0)
    law, linear = fitted.inputs, first.predictor
    margins = IndependentInputs(law.names, law.marginals)
    z = Coordinates(hls.Polynomial(1).build(BasisContext(inputs=margins, budget=1, rng=rng)))
    networks = (_network(law, z, 4, 3, rng), _network(law, z, 3, 2, rng))
    members = (
        linear,
        *(Linked(link=name, inner=linear, scale=0.7, ceiling=1.5) for name in LINKS),
        _kernel(law, z, rng),
        Blend(members=networks, weights=np.array([0.6, 0.4]), disagreement=0.01, family="network"),
    )
    blend = Blend(members=members, weights=np.array([14, 1, 1, 1, 2, 1]) / 20, disagreement=0.01)
    predictor = Calibrated(inputs=law, blend=blend, factor=1.2, misfit=1e-3, shift=1e-4)
    residuals = fitted.design.means[:, 0] - predictor.value(fitted.design.points)
    held_out = np.array([residuals, np.full(len(residuals), residuals.std())])
    first = attrs.evolve(first, predictor=predictor, lower=0.6, upper=1.5, held_out=held_out)
    shares = {"polynomial": 0.7, "link": 0.15, "kernel": 0.1, "network": 0.05}
    report = attrs.evolve(fitted.report, blend=(shares, {}))
    return hls.Surrogate(attrs.evolve(fitted, outputs=(first, second), report=report))


def curve_and_others(inputs=INPUTS):
    """A bounded curve, an optional output, and a tiny one."""

    def named(x, rng):
        first, second = simulate(x, rng).T
        path = np.outer(first, np.arange(6)) + np.outer(second, np.cos(np.arange(6)))
        late = np.where(rng.random(len(x)) < 0.4, second, np.nan)
        return {"late": late, "path": path, "tiny": 1e-160 * first}

    outputs = {"path": hls.Output(grid=range(6), upper=6), "late": hls.Output(optional=True)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hls.HLSWarning)
        options = {"budget": 200, "n_points": 60, "method": "hls-0", "rng": 0}
        return hls.fit(named, inputs, basis=hls.Polynomial(2), outputs=outputs, **options)


def with_member(model, member):
    """`model`, with `member` in place of the first one of its blend."""
    first, second = model._model.outputs
    blend = first.predictor.blend
    blend = attrs.evolve(blend, members=(member, *blend.members[1:]))
    first = attrs.evolve(first, predictor=attrs.evolve(first.predictor, blend=blend))
    return hls.Surrogate(attrs.evolve(model._model, outputs=(first, second)))


def _kernel(inputs, z, rng):
    return Kernel(
        inputs=inputs,
        coordinates=z,
        rates=rng.random(z.size),
        sites=rng.standard_normal((z.size, 6)),
        coefficients=rng.standard_normal(6),
        root=0.02 * rng.standard_normal((6, 6)),
        centre=1.0,
        misfit=1e-4,
    )


def _network(inputs, z, first, second, rng):
    layers = Layers(z.size, first, second)
    return Network(
        inputs=inputs,
        coordinates=z,
        layers=layers,
        weights=layers.connected * rng.standard_normal(layers.connected.shape),
        root=0.01 * rng.standard_normal((3, layers.connected.sum())),
        centre=1.0,
        scale=0.2,
        misfit=1e-3,
    )
