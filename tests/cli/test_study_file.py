import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hlsframework as hls
from hlsframework.cli.study_file import read_study
from hlsframework.contracts import resolve

SIMULATOR = """
def total(x, rng): return x.sum(axis=1) + 0.1 * rng.standard_normal(len(x))
def exact(x, rng): return x.sum(axis=1)
def sigma(x): return 0.1 + 0 * x[:, 0]
def one(x): return 1.0
def columns(x): return x
def field(x, z): return z[:, 0]
def fours(count, rng): return [4] * count
def below(x): return x[:, 0] < x[:, 1]
"""
TOP = 'budget = 200\nseed = 3\nmethod = "hls-0"\n'
LINE = 'noise_std = 0\noracle = "sim.py:exact"\nbasis = { name = "polynomial", degree = 1 }\n'
BOX = "[inputs]\na = [0, 1]\nb = [0, 1]\n"


@pytest.fixture
def study_of(tmp_path):
    """Reads studies from a folder that is not the current one."""
    folder = tmp_path / "my runs é (v2)"
    folder.mkdir()
    (folder / "sim.py").write_text(SIMULATOR)
    (folder / "table.csv").write_text("id;B;a\n1;0,5;0\n2;1;0,25\n3;0;1\n4;0,5;0,75\n")

    def read(content):
        path = folder / "study.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_study(path)

    return read


def test_a_study_gives_the_model_that_the_same_call_does_also_on_workers(study_of):
    study = study_of(
        f'{TOP}n_jobs = 2\nn_points = 20\nnoise_std = "sim:sigma"\nallocator = "neyman"\n{BOX}'
        '[oracle]\nname = "batch"\nfn = "sim.py:total"\n[basis]\nname = "polynomial"\ndegree = 1'
    )
    direct = hls.fit(
        lambda x, rng: x.sum(axis=1) + 0.1 * rng.standard_normal(len(x)),
        {"a": (0, 1), "b": (0, 1)},
        budget=200,
        rng=3,
        method="hls-0",
        n_points=20,
        noise_std=0.1,
        allocator="neyman",
        basis=hls.Polynomial(1),
    )
    assert_allclose(hls.fit(**study).coefficients, direct.coefficients, rtol=1e-12)


@pytest.mark.parametrize(
    ("inputs", "mean", "variance"),
    [
        ('a = { distribution = "norm", loc = 20, scale = 3 }\nb = 1.5', 21.5, 9),
        ('a = { distribution = "poisson", mu = 4 }', 4, 4),
        ("a = { values = [1, 3], probabilities = [0.25, 0.75] }", 2.5, 0.75),
        ('distribution = "multivariate_normal"\nmean = [1, 2]\ncov = [[1, 0.8], [0.8, 1]]', 3, 3.6),
        ('samples = "table.csv"\nnames = ["a", "b"]', 1, 0.09375),
        ('a = [0, 1]\nb = [0, 1]\npredicate = "sim.py:below"', 1, 1 / 6),
        ("a = [1, 2, 6]", 3, 14 / 3),
        ("a = { from = 1, to = 5, step = 2 }", 3, 8 / 3),
        ("a = [false, true]", 0.5, 0.25),
        ('a = ["fifo", "lifo"]', 0.5, 0.25),
        ("a = { choices = [7, 3], probabilities = [0.25, 0.75] }", 0.75, 0.1875),
        ("samples = [0, 6]\ndistribution = 2", 5, 3),
    ],
)
def test_each_kind_of_law_gives_its_mean_and_variance(study_of, inputs, mean, variance):
    model = hls.fit(**study_of(f"{TOP}{LINE}[inputs]\n{inputs}"))
    # Dependent laws are integrated by quasi-Monte Carlo.
    assert_allclose([model.mean(), model.variance()], [mean, variance], rtol=0.01)


def test_functions_and_tables_are_found_beside_the_study(study_of):
    study = study_of(
        f'{TOP}noise_std = 0\noracle = "sim:exact"\n'
        f'sampler = {{ name = "fixed", points = "table.csv" }}\n{BOX}'
        '[basis]\nname = "functions"\nfunctions = ["sim.py:one", "sim.py:columns"]'
    )
    model = hls.fit(**study)
    assert_array_equal(model.design.points, [[0, 0.5], [0.25, 1], [1, 0], [0.75, 0.5]])
    assert model([0.2, 0.3]) == pytest.approx(0.5)


def test_families_are_a_list_of_components(study_of):
    study = study_of(
        f'{TOP}families = ["polynomial", {{ name = "polynomial" }}]\nnoise = "n"\n{BOX}'
    )
    assert (study["families"], study["noise"]) == (["polynomial", {"name": "polynomial"}], "n")


def test_a_latent_law_may_be_a_joint_one(study_of):
    law = '{ distribution = "multivariate_normal", mean = [3, 0], cov = [[1, 0.9], [0.9, 1]] }'
    oracle = f'[oracle]\nname = "field"\ng = "sim.py:field"\nlatent = {law}'
    field = resolve("oracle", study_of(f"{TOP}{BOX}{oracle}")["oracle"])
    z = field.draw_latent(2000, np.random.default_rng(0))
    assert z[:, 0].mean() == pytest.approx(3, abs=0.1)
    assert np.corrcoef(z.T)[0, 1] == pytest.approx(0.9, abs=0.03)


def test_a_latent_law_is_found_beside_the_study(study_of):
    oracle = '[oracle]\nname = "field"\ng = "sim.py:field"\nlatent = "sim.py:fours"'
    assert hls.fit(**study_of(f"{TOP}{BOX}{oracle}")).mean() == pytest.approx(4)


def test_a_program_is_found_from_the_folder_of_the_study(study_of, tmp_path):
    study = study_of(f'{TOP}{BOX}[oracle]\nname = "command"\ncommand = ["./sim", "a.py:b"]')
    assert study["oracle"]["folder"] == str(tmp_path / "my runs é (v2)")
    assert study["oracle"]["command"] == ["./sim", "a.py:b"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows_reads_the_same(study_of, encoding):
    text = 'budget\u00a0= 1_000\r\n[inputs]\r\n"T (°C)" = [\u22121, 1]\r\n'
    assert study_of(text.encode(encoding)) == {"budget": 1000, "inputs": {"T (°C)": [-1, 1]}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"budjet = 5\n{BOX}", "unknown key 'budjet'. Did you mean 'budget'"),
        (f"{TOP}rng = 1\n{BOX}", "called seed"),
        (BOX, "no budget"),
        (TOP, "no inputs"),
        (f"budget = 9\n{BOX}seed = 0", r"seed stands under \[inputs\]"),
        (f"{TOP}{BOX}tolerance = 0.1", r"tolerance stands under \[inputs\]"),
        (f'{TOP}{BOX}[basis]\nname = "polynomial"\npilot = 4', r"pilot stands under \[basis\]"),
        (f'{TOP}{BOX}[basis]\nname = "polynomial"\ndegre = 4', "Did you mean 'degree'"),
        (f'{TOP}{BOX}[basis]\nnme = "polynomial"', "has no name"),
        (f'{TOP}{BOX}[basis]\nname = "polinomial"', "Did you mean 'polynomial'"),
        (f'{TOP}{BOX}c = {{ distribution = "lognorn" }}', "Did you mean 'lognorm'"),
        (f'{TOP}{BOX}c = {{ distribution = "norm", scal = 1 }}', "Did you mean 'scale'"),
        (f'{TOP}{BOX}c = {{ distribution = "gamma" }}', "gamma needs 'a'"),
        (f'{TOP}{BOX}c = {{ distribution = "norm", scale = -1 }}', "'c' has invalid parameters"),
        (f'{TOP}{BOX}c = {{ distribution = "norm", loc = "1" }}', "loc must be a number"),
        (f"{TOP}{BOX}c = {{ values = [1, 1] }}", "distinct numbers"),
        (f'{TOP}{BOX}c = {{ values = ["p", "q"] }}', "write choices"),
        (f"{TOP}{BOX}c = {{ choices = [1, 2], probabilities = [1] }}", "'c': probabilities"),
        (f"{TOP}{BOX}c = {{ from = 0.5, to = 2 }}", "whole numbers that rise"),
        (f'{TOP}{BOX}families = ["polynomial"]', r"families stands under \[inputs\]"),
        (f'{TOP}family = "polynomial"\n{BOX}', "Write families"),
        (f"{TOP}noise = 0.1\n{BOX}", "noise_std"),
        (f'{TOP}{BOX}[[families]]\nname = "polinomial"', "Did you mean 'polynomial'"),
        (f'{TOP}{BOX}c = [0, "pi"]', "without quotes"),
        (f'{TOP}{BOX}c = ["0", "1"]', "without quotes"),
        (f"{TOP}{BOX}c = [1, 0]", "'c' has reversed bounds"),
        (f"{TOP}{BOX}c = (0, 1)", "square brackets"),
        (f'{TOP}{BOX}predicat = "sim.py:below"', "Did you mean 'predicate'"),
        (f'{TOP}[inputs]\nsamples = "none.csv"', "Cannot read .*none.csv"),
        (f'{TOP}[inputs]\ndistribution = "dirichlet"\nalpha = [-1, 1]', "cannot be used"),
        (f'{TOP}oracle = "sim.py:absent"\n{BOX}', "absent"),
        ("method = \u201cauto\u201d", "line 1.*\nUse straight quotes"),
        ("tolerance = 0,5", "decimal point"),
        ('oracle = "C:\\sims\\a.py:f"', "single quotes"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_its_mend(study_of, content, message):
    with pytest.raises(hls.InputError, match=f"(?s)study.toml: .*{message}"):
        study_of(content)
