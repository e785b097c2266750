import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hlsframework as hls
from hlsframework.present import archive

SAMPLE = Path(__file__).parents[1] / "releases" / "1" / "version-1.hls"


def fit(simulate, inputs, **options):
    defaults = {"budget": 1500, "method": "hls-1", "basis": hls.Polynomial(3), "rng": 0}
    return hls.fit(simulate, inputs, **defaults | options)


def noisy(x, rng):
    return np.tanh(x).sum(axis=1) + 0.1 * rng.standard_normal(len(x))


def rewritten(folder, change=None, members=None):
    """A copy of the sample, with its document changed in place or some members replaced."""
    with zipfile.ZipFile(SAMPLE) as old:
        contents = {name: old.read(name) for name in old.namelist()} | (members or {})
    document = json.loads(contents["model.json"])
    if change:
        change(document)
    with zipfile.ZipFile(folder / "changed.hls", "w") as new:
        for name, data in (contents | {"model.json": json.dumps(document)}).items():
            new.writestr(name, data)
    return folder / "changed.hls"


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
@pytest.mark.parametrize("method", ["hls-1", "auto"])
def test_every_answer_survives_saving(method, tmp_path):
    def simulate(x, rng):
        y = np.column_stack([noisy(x, rng), x[:, 0] + rng.standard_normal(len(x))])
        return np.where(rng.random((len(x), 1)) < 0.04, np.nan, y)

    inputs = {"$array": stats.Normal(mu=10, sigma=2), "T (°C)": stats.t(3), "k": stats.poisson(2)}
    model = fit(simulate, inputs | {"c": 2}, budget=400, method=method, basis=hls.Polynomial(2))
    model.save(tmp_path / "model.hls")
    loaded = hls.load(str(tmp_path / "model.hls"))
    points = model.inputs.sample(50, np.random.default_rng(1))
    for name in ("__call__", "gradient", "interval", "noise_std"):
        assert_allclose(getattr(loaded, name)(points), getattr(model, name)(points), atol=1e-12)
    assert_allclose(loaded.sobol().total, model.sobol().total, atol=1e-12)
    assert_allclose(loaded.validate().scores, model.validate().scores, atol=1e-9)
    assert str(loaded.report) == str(model.report)
    assert loaded.report.failures == model.report.failures != ()
    assert loaded.report.history == model.report.history


def test_a_new_process_predicts_the_same_within_the_same_bound(tmp_path):
    def counts(x, rng):
        return rng.poisson(10 * np.maximum(x[:, 0], 0) ** 2)

    model = fit(counts, [(-1, 1)], basis=hls.Polynomial(6), projector=hls.Shape(lower=0))
    model.save(tmp_path / "model.hls")
    script = (
        "import sys, numpy as np, hlsframework as hls\n"
        "np.save(sys.argv[2], hls.load(sys.argv[1])(np.linspace(-1, 1, 100_001)))"
    )
    files = [tmp_path / "model.hls", tmp_path / "y.npy"]
    subprocess.run([sys.executable, "-c", script, *files], check=True)
    assert_allclose(np.load(files[1]), model(np.linspace(-1, 1, 100_001)), rtol=0, atol=1e-12)
    assert np.load(files[1]).min() >= 0


def test_a_model_on_dependent_inputs_is_saved(tmp_path):
    model = fit(noisy, hls.JointInputs(stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]])))
    model.save(tmp_path / "model.hls")
    loaded = hls.load(tmp_path / "model.hls")
    assert_allclose([loaded([0, 1]), loaded.variance()], [model([0, 1]), model.variance()])


def test_a_random_subspace_asks_for_its_field(tmp_path):
    oracle = hls.FieldOracle(lambda x, z: np.exp(0.3 * x[:, 0] * z[:, 0]), n_latent=1)
    model = fit(oracle, [(0, 1)], basis=hls.RandomSubspace(4))
    model.save(tmp_path / "model.hls")
    with pytest.raises(hls.InputError, match="field="):
        hls.load(tmp_path / "model.hls")
    assert hls.load(tmp_path / "model.hls", field=oracle)(0.3) == pytest.approx(model(0.3), 1e-12)


def test_a_version_1_file_still_loads():
    """It is a fit of max(a, 0) * log(b) + k and of tanh(t), with noise, bounded below by -0.5."""
    model = hls.load(SAMPLE)
    point = {"a": 0.5, "b": 2.0, "k": 1, "t": -0.3}
    assert model.inputs.names == ("a", "b", "k", "t", "c")
    assert model.report.runs == 3000
    assert_allclose(model(point), [1.3479255518531608, -0.17619478652155227], rtol=1e-12)
    assert_allclose(model.std(point), [0.07471356068513456, 0.19168920304383183], rtol=1e-12)
    assert_allclose(model.noise_std(point), [0.09787125556929108, 0.09758026895445057], rtol=1e-12)
    assert model(point | {"t": -5})[1] == -0.5


def test_saving_is_repeatable_and_a_failure_keeps_the_old_file(tmp_path, monkeypatch):
    model, path = hls.load(SAMPLE), tmp_path / "model.hls"
    model.save(path)
    before = path.read_bytes()
    model.save(path)

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(hls.InputError, match="No space left"):
        hls.load(SAMPLE.with_name("constrained.hls")).save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_file_or_folder_is_named(tmp_path):
    with pytest.raises(hls.InputError, match=r"nothing\.hls' cannot be read"):
        hls.load(tmp_path / "nothing.hls")
    with pytest.raises(hls.InputError, match="folder that exists"):
        hls.load(SAMPLE).save(tmp_path / "nowhere" / "model.hls")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_file_cut_short_is_refused(share, tmp_path):
    data = SAMPLE.read_bytes()
    (tmp_path / "cut.hls").write_bytes(data[: int(share * len(data))])
    with pytest.raises(hls.InputError, match="cut short"):
        hls.load(tmp_path / "cut.hls")


def test_a_flipped_byte_is_refused_or_harmless(tmp_path):
    data, expected, refused = SAMPLE.read_bytes(), hls.load(SAMPLE).coefficients, 0
    for place in np.random.default_rng(0).integers(len(data), size=40):
        (tmp_path / "bad.hls").write_bytes(
            data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :]
        )
        try:
            assert_array_equal(hls.load(tmp_path / "bad.hls").coefficients, expected)
        except hls.InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=3, outputs=None), "version 3.*Upgrade"),
        (lambda d: d.update(format="other"), "not a model file"),
        (lambda d: d["space"].update(basis="wavelets"), "'wavelets'. Install the plugin"),
        (lambda d: d["design"].pop("counts"), "damaged"),
        (lambda d: d["outputs"][0].update(covariance=d["design"]["means"]), "covariance has shape"),
        (lambda d: d["space"]["families"][0].update(scale=3.0), "no longer predicts"),
    ],
)
def test_an_unusable_document_is_refused_with_the_cause(change, message, tmp_path):
    with pytest.raises(hls.InputError, match=message):
        hls.load(rewritten(tmp_path, change))


def test_keys_that_a_later_release_adds_are_passed_over(tmp_path):
    def extend(document):
        output = document["outputs"][0]
        for part in (document, document["report"], document["design"], output, output["noise"]):
            part["new"] = 1
        document["inputs"]["marginals"][0]["new"] = document["space"]["families"][0]["new"] = 1

    assert str(hls.load(rewritten(tmp_path, extend)).report) == str(hls.load(SAMPLE).report)


def test_a_pickled_array_is_never_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    stream = io.BytesIO()
    np.save(stream, np.array([Touch()]), allow_pickle=True)
    with pytest.raises(hls.InputError, match="not numbers"):
        hls.load(rewritten(tmp_path, members={"arrays/0.npy": stream.getvalue()}))
    assert not (tmp_path / "ran").exists()


def test_the_size_limit_binds_loading_and_saving(tmp_path, monkeypatch):
    model = hls.load(SAMPLE)
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    with pytest.raises(hls.InputError, match="limits"):
        hls.load(SAMPLE)
    with pytest.raises(hls.InputError, match="limits"):
        model.save(tmp_path / "model.hls")


def test_a_plugin_basis_saves_itself_in_any_shape_of_state(tmp_path):
    @hls.register("basis", "saved-cosines")
    class Cosines:
        size = 3

        def build(self, context):
            return self

        def evaluate(self, points):
            return np.cos(np.pi * points * np.arange(3)) * np.sqrt([1, 2, 2])

        def state(self):
            return {"basis": "saved-cosines", "$odd": [np.int64(3), -np.inf, np.eye(2, 3).T]}

        @staticmethod
        def restore(context):
            count, limit, matrix = context.state["$odd"]
            assert (count, limit, context.field) == (3, -np.inf, "passed on")
            assert_array_equal(matrix, np.eye(3, 2))
            return Cosines()

    model = fit(noisy, [(0, 1)], basis="saved-cosines", method="erm")
    model.save(tmp_path / "model.hls")
    assert hls.load(tmp_path / "model.hls", field="passed on")(0.3) == model(0.3)


@pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
def test_a_space_without_a_state_is_refused_by_name(tmp_path):
    class Level:
        size = 1

        def build(self, context):
            return self

        def evaluate(self, points):
            return np.ones((len(points), 1))

    model = fit(noisy, [(0, 1)], basis=Level(), method="erm")
    with pytest.raises(hls.InputError, match="Level, has no state"):
        model.save(tmp_path / "model.hls")
