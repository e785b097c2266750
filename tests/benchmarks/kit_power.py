"""The smallest fault that each statistical check of the kit catches nine times in ten.

    python tests/benchmarks/kit_power.py [--trials 20] [--only TEXT]

A trial runs one check with its default examples, on other random numbers. Each fault is made
smaller, step by step, until more than a tenth of the trials miss it. The last column counts the
trials that fail the same component without the fault.
"""

import argparse
from types import SimpleNamespace

import attrs
import numpy as np
from tables import print_table

import hlsframework as hls
from hlsframework.contracts import Sample, resolve
from hlsframework.testing import checks
from hlsframework.testing.runner import Search


def with_members(sound, names, **changed):
    return SimpleNamespace(**{name: getattr(sound, name) for name in names} | changed)


def basis(scale=1.0, power=1.0):
    def build(context):
        space = hls.Polynomial(2).build(context)
        return SimpleNamespace(
            size=space.size,
            evaluate=lambda points: scale * space.evaluate(points),
            christoffel_points=lambda unit: space.christoffel_points(unit**power),
        )

    return "basis", SimpleNamespace(build=build)


def sampler(power=1.0):
    def sample(context):
        drawn = resolve("sampler", {"name": "exact", "draws": "independent"}).sample(context)
        return Sample(drawn.points, drawn.weights**power)

    return "sampler", SimpleNamespace(sample=sample)


def decoder(factor=1.0, bias=0.0, shrinks=False):
    def decode(context):
        fit = resolve("decoder", "plain").decode(context)
        shifted = fit.coefficients + bias * context.noise_std.mean()
        return attrs.evolve(fit, coefficients=shifted, covariance=factor * fit.covariance)

    return "decoder", SimpleNamespace(decode=decode, shrinks=shrinks)


def family(factor=1.0):
    def fit(context):
        return with_members(
            context.linear,
            ["value", "gradient", "draws", "state"],
            variance=lambda points: factor * context.linear.variance(points),
        )

    return "family", SimpleNamespace(fit=fit)


def noise(factor=1.0, kept=1.0):
    """It fits an exponential of the mean through the averages of the two halves of the points."""

    def fit(context):
        means, variances = context.means, context.variances
        high = means > np.median(means)
        rise = np.log(variances[high].mean() / variances[~high].mean())
        slope = kept * rise / (means[high].mean() - means[~high].mean())
        level = factor * np.mean(variances / np.exp(slope * means))
        return SimpleNamespace(variance=lambda _, at: level * np.exp(slope * at), state=dict)

    return "noise", SimpleNamespace(fit=fit)


def oracle(modulus=2**31, shared=0.0, coin=False):
    def run(batch):
        own = np.array([np.random.default_rng(seed % modulus).normal() for seed in batch.seeds])
        common = np.resize(batch.rng.standard_normal(2), len(batch))  # each point is run twice
        values = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
        return values > 0 if coin else values

    return "oracle", SimpleNamespace(run=run)


# The check, the fault, the component with a fault of one size, the size for none, and the steps.
FAULTS = [
    ("is_orthonormal", "functions too large by a factor of", basis, 1, [1.002, 1.001, 1.0003]),
    (
        "samples_its_christoffel_law",
        "uniform points raised to the power",
        lambda power: basis(power=power),
        1,
        [1.3, 1.2, 1.1, 1.05],
    ),
    (
        "gives_an_unbiased_gram_matrix",
        "weights raised to the power",
        sampler,
        1,
        [0.9, 0.95, 0.97, 0.98, 0.99],
    ),
    (
        "is_unbiased",
        "a bias, in standard deviations of one run, of",
        lambda bias: decoder(bias=bias),
        0,
        [1e-4, 1e-5, 3e-6, 1e-6],
    ),
    (
        "states_its_error_honestly",
        "covariance too small by a factor of",
        lambda factor: decoder(1 / factor),
        1,
        [7, 5, 4, 3],
    ),
    (
        "covariance_matches_the_scatter",
        "covariance too small, with or without `shrinks`, by a factor of",
        lambda factor: decoder(1 / factor, shrinks=True),
        1,
        [2.9, 2.4, 2, 1.8, 1.6],
    ),
    (
        "covariance_matches_the_scatter",
        "covariance too large by a factor of",
        decoder,
        1,
        [100, 70, 50, 40],
    ),
    ("draws_match_the_variance", "variance off by a factor of", family, 1, [1.2, 1.15, 1.1, 1.05]),
    (
        "error_bars_are_of_the_right_order",
        "variance too small by a factor of",
        lambda factor: family(1 / factor),
        1,
        [300, 150, 100, 70, 50],
    ),
    (
        "error_bars_are_of_the_right_order",
        "variance too large by a factor of",
        family,
        1,
        [300, 150, 100, 70, 50],
    ),
    (
        "recovers_the_level",
        "variance too small by a factor of",
        lambda factor: noise(1 / factor),
        1,
        [2, 1.7, 1.5, 1.4, 1.3, 1.2],
    ),
    (
        "follows_a_trend",
        "the slope of the log variance multiplied by",
        lambda kept: noise(kept=kept),
        1,
        [0.3, 0.4, 0.5, 0.6],
    ),
    ("uses_the_whole_seed", "seeds taken modulo", oracle, 2**31, [100, 300, 500, 700, 1000, 1500]),
    (
        "uses_the_whole_seed",
        "for a coin toss, seeds taken modulo",
        lambda modulus: oracle(modulus, coin=True),
        2**31,
        [50, 100, 150, 200],
    ),
    (
        "shares_no_noise_between_points",
        "a correlation between points of",
        lambda shared: oracle(shared=shared),
        0,
        [0.9, 0.7, 0.6, 0.5, 0.4, 0.3],
    ),
]


def reseeded(case, trial):
    """The kit's own seeds are below 256."""
    if "seed" in case:
        return case | {"seed": case["seed"] + 256 * trial}
    return case | {"design": attrs.evolve(case["design"], seed=case["design"].seed + 256 * trial)}


def fails(name, kind, component, trial):
    check = next(check for check in checks(kind, component) if check.name == name)
    rule = check._rule

    def cases(subject):
        return rule.cases(subject).map(lambda case: reseeded(case, trial))

    search = Search(check._subject, attrs.evolve(rule, cases=cases), patience=0)
    search.run(rule.examples)
    return search.failure is not None


def is_caught(name, kind, component, trials):
    misses = 0
    for trial in range(trials):
        misses += not fails(name, kind, component, trial)
        if misses > trials / 10:
            return False
    return True


def row(name, fault, make, sound, sizes, trials):
    smallest = "none of those tried"
    for size in sizes:
        if not is_caught(name, *make(size), trials):
            break
        smallest = f"{size:,g}"
    alarms = sum(fails(name, *make(sound), trial) for trial in range(trials))
    return f"`{name}`", fault, smallest, f"{alarms} of {trials}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--only", default="", help="part of a check's name")
    options = parser.parse_args()
    rows = (row(*fault, options.trials) for fault in FAULTS if options.only in fault[0])
    print_table(["Check", "Fault", "Caught at", "False alarms"], rows)
