import ast
import ctypes
import shutil
import subprocess

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hlsframework as hls

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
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
    "sparse": (one, [(-3, 3), stats.norm()], {"method": "auto", "basis": None}),
    "dependent": (
        two,
        hls.JointInputs(stats.multivariate_normal([0, 1], [[1, 0.8], [0.8, 1]])),
        {},
    ),
    "constant": (one, [(0, 1)], {"basis": hls.Polynomial(0)}),
    "awkward names": (one, dict.fromkeys(AWKWARD, (0, 1)), {}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    simulate, inputs, options = CASES[request.param]
    defaults = {"budget": 2000, "method": "hls-0", "basis": hls.Polynomial(3), "rng": 0}
    model = hls.fit(simulate, inputs, **defaults | options)
    inside = model.inputs.sample(200, np.random.default_rng(1))
    return model, np.vstack([inside, inside[:3] - 2])


def test_the_python_matches_the_model_and_needs_no_library(case):
    model, points = case
    source, module = model.export("python", name="price"), {}
    exec(source, module)
    values = [module["price"](point) for point in points.tolist()]
    assert_allclose(values, model(points), rtol=1e-10, atol=1e-10)
    assert module["price"](dict(zip(model.inputs.names, points[0], strict=True))) == values[0]
    assert module["INPUTS"] == model.inputs.names
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import)]
    assert [node.names[0].name for node in imports] == ["bisect", "math"]


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_compiles_cleanly_and_matches_the_model(case, tmp_path):
    model, points = case
    (tmp_path / "model.c").write_text(model.export("c"), "ascii")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "model.c", "-o", "model.so", "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "model.so"))
    library.predict.argtypes = [np.ctypeslib.ndpointer(float, flags="C")] * 2
    values = np.empty((len(points), len(model.output_names)))
    for point, row in zip(points, values, strict=True):
        library.predict(point.copy(), row)
    assert_allclose(values.squeeze(), model(points), rtol=1e-10, atol=1e-10)
    names = (ctypes.c_char_p * model.inputs.dimension).in_dll(library, "predict_inputs")
    assert tuple(name.decode() for name in names) == model.inputs.names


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
