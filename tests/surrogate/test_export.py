import ast
import ctypes
import runpy
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
blends = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("blends.py")))
AWKWARD = ['"""; import os #', "*/ x ??/", "a; rm x\n\\", "$name °C"]


@attrs.frozen
class Clip:
    def project(self, context):
        return hls.contracts.Projection(context.coefficients, lower=-0.2)


def one(x, rng):
    return np.tanh(x).prod(axis=1) + np.sin(x[:, 0]) + 0.1 * rng.standard_normal(len(x))


def two(x, rng):
    return np.column_stack([one(x, rng), np.cos(x[:, -1])])


LAWS = [(-1, 2), stats.lognorm(0.5), stats.t(3), 1.5, stats.poisson(3), stats.cauchy()]
CASES = {
    "every law": (two, LAWS, {"projector": Clip()}),
    "sparse": (
        one,
        [(-3, 3), stats.norm()],
        {"method": "auto", "basis": hls.Polynomial(), "budget": 300},
    ),
    "dependent": (
        two,
        hls.JointInputs(stats.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]])),
        {},
    ),
    "constant": (one, [(0, 1)], {"basis": hls.Polynomial(0)}),
    "awkward names": (one, dict.fromkeys(AWKWARD, (0, 1)), {}),
}
BLENDS = {
    "blend": [stats.lognorm(0.5), AWKWARD, stats.t(3), 1.5, hls.Choice([7, 3]), [True, False]],
    "dependent blend": hls.Domain([(0, 2), ["b", "a"], (0, 2)], lambda x: x[:, 0] < x[:, 2]),
}


@pytest.fixture(scope="module", params=[*CASES, *BLENDS, "curve"])
def case(request):
    """A model, points inside and outside its support, and its values there."""
    if request.param in BLENDS:
        model = blends.every_kind(BLENDS[request.param])
    elif request.param == "curve":
        model = blends.curve_and_others()
    else:
        simulate, inputs, options = CASES[request.param]
        defaults = {"budget": 2000, "method": "hls-0", "basis": hls.Polynomial(3), "rng": 0}
        model = hls.fit(simulate, inputs, **defaults | options)
    inside = model.inputs.sample(200, np.random.default_rng(1))
    numeric = np.array([labels is None for labels in model.inputs.labels])
    points = np.vstack([inside, inside[:3] - 2 * numeric])
    return model, points, model._outputs.value(points).squeeze()


def labelled(model, point):
    pairs = zip(model.inputs.labels, point.tolist(), strict=True)
    return [labels[round(value)] if labels else value for labels, value in pairs]


def test_the_python_matches_the_model_and_needs_no_library(case):
    model, points, expected = case
    source, module = model.export("python", name="price"), {}
    exec(source, module)
    values = [module["price"](labelled(model, point)) for point in points]
    assert_allclose(values, expected, rtol=1e-10, atol=1e-10)
    named = dict(zip(model.inputs.names, labelled(model, points[0]), strict=True))
    assert module["price"](named) == values[0] == pytest.approx(model(named))
    assert module["INPUTS"] == model.inputs.names
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import)]
    assert [node.names[0].name for node in imports] == ["bisect", "math"]
    assert ("def _network" in source) == any(model.report.blend)
    for name in module["LABELS"]:
        with pytest.raises(ValueError, match="no category 'other'"):
            module["price"](named | {name: "other"})


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_compiles_cleanly_and_matches_the_model(case, tmp_path):
    model, points, expected = case
    (tmp_path / "model.c").write_text(model.export("c"), "ascii")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "model.c", "-o", "model.so", "-lm"], cwd=tmp_path, check=True)
    library, dimension = ctypes.CDLL(str(tmp_path / "model.so")), model.inputs.dimension
    library.predict.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2
    values = np.empty((len(points), len(model.column_names)))
    for point, row in zip(points, values, strict=True):
        library.predict(point.copy(), row)
    assert_allclose(values.squeeze(), expected, rtol=1e-10, atol=1e-10)
    names = (ctypes.c_char_p * dimension).in_dll(library, "predict_inputs")
    assert tuple(name.decode() for name in names) == model.inputs.names
    counts = (ctypes.c_int * dimension).in_dll(library, "predict_categories")
    lists = (ctypes.POINTER(ctypes.c_char_p) * dimension).in_dll(library, "predict_labels")
    for axis, labels in enumerate(model.inputs.labels):
        published = [lists[axis][place].decode() for place in range(counts[axis])]
        assert published == [str(label) for label in labels or ()]
        for position in (-1, 0.5, len(labels)) if labels else ():
            library.predict(np.where(np.arange(dimension) == axis, position, points[0]), values[0])
            assert np.isnan(values[0]).all()


def test_a_plugins_family_is_refused_by_name():
    class Ripple:
        pass

    model = blends.with_member(blends.every_kind(), Ripple())
    with pytest.raises(hls.InputError, match="Ripple comes from a plugin's family"):
        model.export("c")


@pytest.mark.parametrize(
    ("language", "name", "message"),
    [
        ("pyton", "f", "Did you mean 'python'"),
        ("c", "f(); g", "cannot name"),
        ("c", "double", "cannot name"),
        ("python", "max", "cannot name"),
        ("python", "f", "'polynomial' basis"),
    ],
)
def test_what_cannot_be_exported_is_refused(language, name, message):
    basis = {"name": "functions", "functions": np.sin, "grid_size": 256}
    model = hls.fit(one, [(0, 1)], budget=50, method="erm", basis=basis, rng=0)
    with pytest.raises(hls.InputError, match=message):
        model.export(language, name=name)
