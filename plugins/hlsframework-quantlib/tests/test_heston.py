import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hlsframework_quantlib import Heston
from scipy.special import ndtr

import hlsframework as hls
from hlsframework.contracts import Batch
from hlsframework.testing import checks


@pytest.mark.parametrize("check", checks("oracle", "heston"), ids=str)
def test_conformance(check):
    check()


@pytest.mark.parametrize("payoff", ["call", "put"])
def test_a_single_path_gives_the_derivatives_of_its_payoff(payoff):
    def outcome(spot, strike):
        points = np.tile([spot, strike], (20, 1))
        batch = Batch(ids=np.arange(20), points=points, names=("spot", "strike"))
        return Heston(payoff=payoff, paths=1).run(batch)

    here = outcome(100.0, 100.0)
    for name, moved in {"spot": outcome(100.001, 100), "strike": outcome(100, 100.001)}.items():
        assert here.gradients[name].any()
        assert (moved.values - here.values) / 0.001 == pytest.approx(here.gradients[name])


def test_the_exact_price_is_quantlibs_for_the_default_model():
    assert Heston().exact() == pytest.approx(9.193318, abs=1e-6)


def test_with_a_steady_variance_the_price_is_black_and_scholes_at_any_maturity():
    spread = 0.2 * np.sqrt(0.37)
    d = (0.03 * 0.37) / spread + spread / 2
    price = 100 * (ndtr(d) - np.exp(-0.03 * 0.37) * ndtr(d - spread))
    assert Heston().exact(maturity=0.37, sigma=1e-4, rho=0) == pytest.approx(price, rel=1e-6)


def test_calls_and_puts_keep_parity():
    call, put = (Heston(payoff=side).exact(strike=90, maturity=2) for side in ("call", "put"))
    assert call - put == pytest.approx(100 - 90 * np.exp(-0.06))


def test_the_example_study_matches_the_exact_answer(tmp_path):
    study = Path(__file__).parents[1] / "example.toml"
    subprocess.run([sys.executable, "-m", "hlsframework", "run", study, "-o", tmp_path], check=True)
    model = hls.load(tmp_path / "model.hls")
    points = model.inputs.sample(64, np.random.default_rng(0))
    exact = [Heston().exact(strike=strike, maturity=maturity) for strike, maturity in points]
    error = np.sqrt(np.mean((model(points) - exact) ** 2))
    assert error < 0.15  # about a hundredth of the noise of one path
    assert model.report.gradients == (("strike",),)
    assert model.report.sobol_gain[0] > 2
    assert error < 3 * model.report.rmse


@pytest.mark.parametrize(
    ("inputs", "message"), [({"strik": (80, 120)}, "no 'strik'"), ({"rho": (1, 2)}, "rho is")]
)
def test_a_mistaken_input_stops_the_study(inputs, message):
    with pytest.raises(hls.InputError, match=message):
        hls.fit("heston", inputs, budget=100, rng=0)
