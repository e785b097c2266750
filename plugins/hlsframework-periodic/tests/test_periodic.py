import subprocess
import sys

import numpy as np
import pytest
from hlsframework_periodic import Periodic, PowerLaw

import hlsframework as hls
from hlsframework.contracts import BasisContext, FamilyContext, NoiseContext, as_inputs
from hlsframework.testing import checks

INPUTS = {"load": (0, 1), "time": (0, 50)}
PERIOD = 1.7
POINTS = as_inputs(INPUTS).sample(512, np.random.default_rng(1))


def ringing(x):
    """About 30 cycles, whose height grows with the load."""
    return x[:, 0] ** 2 + (1 + x[:, 0]) * np.sin(2 * np.pi * x[:, 1] / PERIOD)


def context_of(mean, noise_std, seed=0, count=300):
    inputs, rng = as_inputs(INPUTS), np.random.default_rng(seed)
    points = inputs.sample(count, rng, draws="independent")
    return FamilyContext(
        inputs=inputs,
        space=hls.Polynomial(1).build(BasisContext(inputs=inputs, budget=count, rng=rng)),
        points=points,
        weights=np.ones(count),
        counts=np.ones(count, dtype=int),
        means=rng.normal(mean(points), noise_std),
        variances=np.full(count, noise_std**2),
    )


@pytest.mark.parametrize(
    "check", [*checks("family", "periodic"), *checks("noise", "power-law", max_examples=5)], ids=str
)
@pytest.mark.filterwarnings("error")
def test_conformance(check):
    check()


def test_the_input_and_its_period_are_found():
    terms = Periodic().prepare(context_of(ringing, 0.3)).terms
    assert terms.axis == 1
    assert 2 * np.pi * terms.spread[1] / terms.frequency == pytest.approx(PERIOD, rel=1e-3)


def test_its_error_bars_cover_the_truth():
    fits = [Periodic().fit(context_of(ringing, 0.3, seed)) for seed in range(20)]
    scores = [(f.value(POINTS) - ringing(POINTS)) / np.sqrt(f.variance(POINTS)) for f in fits]
    assert 0.9 < np.mean(np.abs(scores) < 1.96) < 0.999


def test_it_stands_aside_from_noise_about_a_trend():
    contexts = [context_of(lambda x: x[:, 0] ** 2, 0.3, seed) for seed in range(20)]
    assert [Periodic().prepare(context) for context in contexts] == [None] * 20


@pytest.mark.parametrize("harmonics", [0, 2.5, "three", 1000])
def test_a_bad_number_of_harmonics_is_refused(harmonics):
    with pytest.raises(hls.InputError, match="whole number from 1 to 20"):
        Periodic(harmonics=harmonics)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_the_power_of_the_noise_is_recovered(power):
    rng, freedom = np.random.default_rng(0), np.full(len(POINTS), 10.0)
    means = 100 ** POINTS[:, 0]
    truth = 3 * means**power
    fixed = {"inputs": as_inputs(INPUTS), "points": POINTS, "means": means, "freedom": freedom}
    estimates = truth * rng.chisquare(freedom, (20, len(POINTS))) / freedom
    laws = [
        PowerLaw().fit(NoiseContext(counts=freedom + 1, variances=v, **fixed)) for v in estimates
    ]
    errors = np.log([law.variance(POINTS, means) / truth for law in laws])
    # Each estimate is off by 45%, so a fit of three settings by 45% * sqrt(3 / 512), or 3.4%.
    assert np.sqrt(np.mean(errors**2)) < 1.3 * 0.034


def test_it_is_blended_saved_and_loaded_in_another_process(tmp_path):
    def simulate(x, rng):
        return rng.normal(ringing(x), 0.3)

    options = {"budget": 600, "noise": "power-law", "rng": 0}
    alone = hls.fit(simulate, INPUTS, families=["polynomial"], **options)
    model = hls.fit(simulate, INPUTS, families=["polynomial", "periodic"], **options)
    errors = [np.std(each(POINTS) - ringing(POINTS)) for each in (alone, model)]
    ideal = 0.3 * np.sqrt(24 / 600)  # of least squares on the family's 23 terms and its period
    assert errors[1] < ideal < errors[0] / 2

    model.save(tmp_path / "model.hls")
    np.save(tmp_path / "points.npy", POINTS)
    script = (
        "import numpy as np, hlsframework as hls\n"
        "model, x = hls.load('model.hls'), np.load('points.npy')\n"
        "np.save('answers.npy', [model(x), *model.interval(x), model.noise_std(x)])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    expected = [model(POINTS), *model.interval(POINTS), model.noise_std(POINTS)]
    np.testing.assert_allclose(np.load(tmp_path / "answers.npy"), expected, rtol=1e-9, atol=1e-12)
