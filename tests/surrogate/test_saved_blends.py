"""Model files and pickles of blends, categories and plugins' parts."""

import io
import json
import pickle
import runpy
import time
import tracemalloc
import zipfile
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

import hlsframework as hls
from hlsframework.present.archive import decode, read_document, write_archive

pytestmark = pytest.mark.filterwarnings("ignore::hlsframework.HLSWarning")
blends = SimpleNamespace(**runpy.run_path(Path(__file__).with_name("blends.py")))
SAMPLE = Path(__file__).parents[1] / "releases" / "2" / "blend.hls"
BLEND = "outputs.0.predictor"
LINK, KERNEL, NETWORK = (f"{BLEND}.members.{place}" for place in ("1", "4", "5.members.0"))


@pytest.fixture(scope="module")
def model():
    return blends.every_kind()


def content(path=SAMPLE):
    with zipfile.ZipFile(path) as archive:
        return decode(read_document(archive), archive)


def fields(value):
    """Everything that `value` holds, as nested plain data."""
    if attrs.has(type(value)):
        return {key: fields(item) for key, item in attrs.asdict(value, recurse=False).items()}
    return [fields(item) for item in value] if isinstance(value, tuple) else value


def noisy(x, rng):
    return 2 + x[:, 0] + (1 + x[:, 0]) * rng.standard_normal(len(x))


def test_no_field_of_a_model_is_lost_in_a_file_or_a_pickle(model, tmp_path):
    unusual = {"evaluations": 7, "violation": 0.1, "warnings": ("Mind this.",)}
    record = attrs.evolve(model._model, report=attrs.evolve(model.report, **unusual))
    assert record.report.failures
    hls.Surrogate(record).save(tmp_path / "model.hls")
    for copy in hls.load(tmp_path / "model.hls"), pickle.loads(pickle.dumps(hls.Surrogate(record))):
        assert_equal(fields(copy._model), fields(record))


@pytest.mark.parametrize(
    ("inputs", "noise", "version"),
    [([(0, 1)], "inputs", 1), ([(0, 1)], "auto", 2), ([(0, 1), ["a", "b"]], "inputs", 2)],
)
def test_a_file_has_the_oldest_version_that_can_express_it(inputs, noise, version, tmp_path):
    fitted = hls.fit(
        noisy, inputs, budget=200, basis=hls.Polynomial(1), decoder="plain", noise=noise, rng=0
    )
    fitted.save(tmp_path / "model.hls")
    assert content(tmp_path / "model.hls")["version"] == version


def test_a_pickle_names_no_private_class(model):
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] if module.startswith("hlsframework") else [])
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps(model))).load()
    assert named == {"Surrogate"}


def test_a_pickle_keeps_the_code_that_a_model_needs():
    domain = hls.Domain([(0, 1), (0, 1)], lambda x: x[:, 0] < x[:, 1])
    basis = {"name": "functions", "functions": lambda x: np.cos(x), "grid_size": 256}
    fitted = hls.fit(noisy, domain, budget=100, method="erm", basis=basis, rng=0)
    copy = pickle.loads(pickle.dumps(fitted))
    assert copy([0.2, 0.7]) == fitted([0.2, 0.7])
    assert copy.inputs.contains(np.array([[0.2, 0.7], [0.7, 0.2]])).tolist() == [True, False]


@attrs.frozen
class Level:
    """A plugin's predictor or noise function, which saves as it is told to."""

    saved: dict

    def value(self, points):
        return np.ones(len(points))

    def variance(self, points, means=None):
        return np.ones(len(points))

    def state(self):
        return self.saved


def with_part(model, kind, part):
    if kind == "family":
        return blends.with_member(model, part)
    first, second = model._model.outputs
    outputs = (first, attrs.evolve(second, noise=part))
    return hls.Surrogate(attrs.evolve(model._model, outputs=outputs))


@pytest.mark.parametrize("kind", ["family", "noise"])
@pytest.mark.parametrize(
    ("name", "more", "message"),
    [
        ("unheard-of", {}, "'unheard-of', which is not registered"),
        ("forgetful", {}, "has no restore"),
        ("level", {}, "cannot be restored .'height' is missing"),
        ("level", {"height": {1}}, "no usable state"),
        ("level", {"height": 1}, None),
    ],
)
def test_a_plugins_part_is_saved_only_if_it_can_be_restored(
    model, kind, name, more, message, tmp_path
):
    class Restoring:
        @staticmethod
        def restore(context):
            return Level({kind: "level", "height": context.state["height"]})

    hls.register(kind, "forgetful", dict)
    hls.register(kind, "level", Restoring)
    mixed, path = with_part(model, kind, Level({kind: name} | more)), tmp_path / "model.hls"
    assert b"Level" in pickle.dumps(mixed)  # another process may not have registered it
    copies = [pickle.loads(pickle.dumps(mixed))]
    if message:
        with pytest.raises(hls.PluginError, match=message):
            mixed.save(path)
        assert not path.exists()
    else:
        mixed.save(path)
        copies.append(hls.load(path))
    for copy in copies:
        assert_array_equal(copy([1, "fifo", 0.5]), mixed([1, "fifo", 0.5]))
        assert_array_equal(copy.noise_std([1, "fifo", 0.5]), mixed.noise_std([1, "fifo", 0.5]))


def edited(folder, place, change):
    """The sample, with ``change(old)`` at a dotted `place`, or with nothing there for None."""
    state = parent = content()
    *way, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in way:
        parent = parent[key]
    if change is None:
        del parent[last]
    else:
        parent[last] = change(parent[last])
    write_archive(folder / "edited.hls", state)
    return folder / "edited.hls"


def nan(old):
    return old * np.nan


@pytest.mark.parametrize(
    ("place", "change", "message"),
    [
        ("outputs.1.covariance", nan, "covariance is not finite"),
        ("outputs.1.covariance", np.negative, "negative variance"),
        ("outputs.1.terms", lambda old: old + 1, "terms are not"),
        ("outputs.0.lower", lambda old: 9, r"bounds \(9.0, 1.5\)"),
        ("outputs.0.held_out", None, "held_out is not"),
        ("outputs.0.noise.indices", lambda old: old + 10**9, "degree 100000"),
        ("outputs.0.noise.scale", lambda old: -1, "scale is -1"),
        ("inputs.marginals.2.low", lambda old: 2, r"bounds \(2.0, 1.0\)"),
        ("space.indices", lambda old: old * 10**9, "a degree that its input lacks"),
        ("design.counts", None, "'counts' is missing"),
        ("report.runs", str, "runs is '400'"),
        (f"{BLEND}.factor", nan, "factor is nan"),
        (f"{BLEND}.weights", lambda old: 2 * old, "weights sum to 2"),
        (f"{BLEND}.members.4", None, r"weights has shape \(6,\), not \(5\)"),
        (f"{LINK}.link", lambda old: "probit", "'probit' is unknown"),
        (f"{LINK}.inner.covariance", nan, "covariance is not finite"),
        (f"{KERNEL}.root", lambda old: old[:, 1:], "root has shape"),
        (f"{KERNEL}.misfit", lambda old: -1.0, "misfit is -1"),
        (f"{KERNEL}.sites", None, "'sites' is missing"),
        (f"{NETWORK}.root", nan, "root is not finite"),
        (f"{NETWORK}.units", lambda old: [10**9, 3], "do not match its units"),
        (f"{NETWORK}.centre", lambda old: 0.0, "no longer predicts"),
    ],
)
def test_a_hand_edited_file_is_refused_with_the_cause(place, change, message, tmp_path):
    with pytest.raises(hls.InputError, match=message):
        hls.load(edited(tmp_path, place, change))


def places(node):
    """Every (container, key) of a document."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


def damage(members, rng):
    """Change one value of the document, one array, or one byte of an array's header."""
    document, name = json.loads(members["model.json"]), rng.choice(sorted(members)[:-1])
    if (way := rng.random()) < 0.6:
        every = list(places(document))
        (parent, key), (other, its_key) = (every[k] for k in rng.integers(len(every), size=2))
        odd = [None, -1, 0, 10**9, 10**400, 1e308, "", [], {}, [[1]], True, {"$float": "nan"}]
        choices = [*odd, *[json.loads(json.dumps(other[its_key]))] * 4]
        parent[key] = choices[rng.integers(len(choices))]
        if rng.random() < 0.15:
            del parent[key]
        return {"model.json": json.dumps(document)}
    if way < 0.9:
        old, stream = np.load(io.BytesIO(members[name])), io.BytesIO()
        choices = [nan(old), -old, old * 10**9, old[1:], old[:0], old.T, old[None], old > 0]
        np.save(stream, choices[rng.integers(len(choices))])
        return {name: stream.getvalue()}
    data = bytearray(members[name])
    data[rng.integers(80)] = rng.integers(256)
    return {name: data}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_damage_gives_a_usable_model_or_a_refusal_in_bounded_time_and_memory(tmp_path):
    with zipfile.ZipFile(SAMPLE) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    rng, refused, trials = np.random.default_rng(0), 0, 80
    for trial in range(trials):
        with zipfile.ZipFile(tmp_path / "damaged.hls", "w") as archive:
            for name, data in (members | damage(members, rng)).items():
                archive.writestr(name, data)
        start = time.process_time()
        if trial % 10 == 0:  # tracing is slow
            tracemalloc.start()
        try:
            loaded = hls.load(tmp_path / "damaged.hls")
        except hls.HLSError:
            refused += 1
        else:
            record, points = loaded._model, np.array([[1.0, 2.0, 0.5]])
            for answer in record.value, record.std, record.noise_std, record.gradient:
                assert not np.isnan(answer(points)).any()
            assert "Runs" in str(loaded.report)
        finally:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert peak < 2**25
        assert time.process_time() - start < 5
    assert trials / 2 < refused < trials


def test_a_fitted_blend_is_saved_pickled_and_exported(tmp_path):
    def ridge(x, rng):
        return np.maximum(x[:, 0] + x[:, 1] - 1, 0) + 0.01 * rng.standard_normal(len(x))

    points = np.random.default_rng(0).random((120, 2))
    families = ["link", "kernel", {"name": "network", "width": 4}]
    fitted = hls.fit_data(points, ridge(points, np.random.default_rng(1)), families=families)
    assert fitted.report.blend[0]
    fitted.save(tmp_path / "model.hls")
    for copy in hls.load(tmp_path / "model.hls"), pickle.loads(pickle.dumps(fitted)):
        assert np.array(copy.interval(points)) == pytest.approx(np.array(fitted.interval(points)))
    exec(fitted.export("python"), module := {})
    assert list(map(module["predict"], points)) == pytest.approx(fitted(points), abs=1e-10)


def test_a_blend_predicts_in_memory_that_is_flat_in_the_number_of_points():
    rng = np.random.default_rng(0)
    points = rng.random((60, 1))
    values = np.exp(3 * points[:, 0]) + 0.1 * rng.standard_normal(60)
    fitted = hls.fit_data(points, values, inputs={"a": (0, 1)}, families=["link"])

    def beyond_result(many):
        tracemalloc.start()
        result = fitted(many)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    few, many = (beyond_result(rng.random((count, 1))) for count in (200_000, 1_000_000))
    assert many < 1.1 * few
