"""An epidemic curve of 300 values, fitted through components, against fitting values alone.

Each value that is fitted alone gets a study of its own, with the whole budget.
"""

import numpy as np
from scoring.costs import timed
from scoring.work import Call, collect
from tables import figure, paragraphs, table

import hlsframework as hls

INPUTS = {"beta": (0.25, 0.5), "gamma": (0.08, 0.16), "initial": (20, 60)}
PEOPLE, STEP = 2000, 0.25
TIMES = STEP * np.arange(1, 301)
BUDGET, ALONE = 4000, 4
_TEST_POINTS, _TRUTH_RUNS = 200, 1500


def infected(x, rng, steps=TIMES.size):
    """A chain-binomial SIR model."""
    beta, gamma, initial = x.T
    ill = np.floor(initial + rng.random(len(x))).astype(int)
    well, curve = PEOPLE - ill, np.empty((len(x), steps))
    for step in range(steps):
        caught = rng.binomial(well, -np.expm1(-STEP * beta * ill / PEOPLE))
        well, ill = well - caught, ill + caught - rng.binomial(ill, -np.expm1(-STEP * gamma))
        curve[:, step] = ill
    return curve


def truth(rng):
    """Test points, the mean curve at each, and the variance of that mean."""
    low, high = np.transpose(list(INPUTS.values()))
    points = rng.uniform(low, high, (_TEST_POINTS, len(INPUTS)))
    runs = (infected(np.tile(point, (_TRUTH_RUNS, 1)), rng) for point in points)
    means, variances = zip(*((each.mean(axis=0), each.var(axis=0)) for each in runs), strict=True)
    return points, np.array(means), np.array(variances) / _TRUTH_RUNS


def timed_fit(simulate, **options):
    return timed(hls.fit, simulate, INPUTS, budget=BUDGET, rng=0, progress=False, **options)


def scores(values, stds, means, variances):
    """The error, and the coverage of the 95% band, both allowing for the noise in the truth."""
    squares = (values - means) ** 2
    covered = squares <= 1.96**2 * (stds**2 + variances)
    return np.sqrt(max(np.mean(squares - variances), 0)), covered.mean()


def measure(alone):
    """The whole band's coverage. Then error, coverage and seconds at `alone` times, both ways."""
    points, means, variances = truth(np.random.default_rng(1234))
    model, seconds = timed_fit(infected, outputs={"infected": hls.Output(grid=TIMES, lower=0)})
    values, stds = model(points), model.std(points)
    steps = ((np.arange(alone) + 0.5) * len(TIMES) / alone).astype(int)
    fits = [timed_fit(lambda x, rng, k=k: infected(x, rng, k + 1)[:, -1]) for k in steps]
    singles = np.stack([(one(points), one.std(points)) for one, _ in fits], axis=-1)
    known = means[:, steps], variances[:, steps]
    return (
        scores(values, stds, means, variances)[1],
        [*scores(values[:, steps], stds[:, steps], *known), seconds],
        [*scores(*singles, *known), np.mean([own for _, own in fits])],
    )


def section():
    [(coverage, *ways)] = collect([Call(measure, (ALONE,))])
    titles = "The whole curve, in one study", "Each time, in a study of its own"
    rows = (
        {
            "Fitted": title,
            "Root mean square error": f"{error:.2f}",
            "Coverage": f"{covered:.0%}",
            "Seconds a study": figure(seconds),
        }
        for title, (error, covered, seconds) in zip(titles, ways, strict=True)
    )
    text = (
        f"An epidemic curve of {len(TIMES)} values is fitted from {BUDGET:,} runs, on one seed. "
        f"Its band covers {coverage:.0%} of the true values. At {ALONE} times along it:"
    )
    return {"curves": paragraphs(text, table(rows))}
