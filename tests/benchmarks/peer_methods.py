"""The peers' set-ups. Each takes (simulate, cube, budget, rng) and returns a predictor.

Every peer sees the simulator as a black box on a `Cube`. Those whose cost grows with the number
of distinct points get Latin hypercube sites with equal replication; the rest get one run a site.
"""

import math

import attrs
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

UNIT_STD = 12**-0.5  # of U(0, 1)


class Cube:
    """The peers' coordinates: U(0, 1) for a bounded input, and N(1/2, 1/12) for any other.

    The latter is the input's normal score, so a peer sees the logarithm of a lognormal input.
    """

    def __init__(self, inputs):
        self.laws, self.dimension = list(inputs.values()), len(inputs)
        self.bounded = np.array([isinstance(law, tuple) for law in self.laws])

    def latin_hypercube(self, count, rng):
        unit = qmc.LatinHypercube(self.dimension, rng=rng).random(count)
        return np.where(self.bounded, unit, 0.5 + UNIT_STD * ndtri(unit))

    def to_inputs(self, points):
        def column(law, t):
            if isinstance(law, tuple):
                return law[0] + t * (law[1] - law[0])
            return law.ppf(ndtr((t - 0.5) / UNIT_STD))

        return np.column_stack(list(map(column, self.laws, points.T)))

    def from_inputs(self, x):
        def column(law, values):
            if isinstance(law, tuple):
                return (values - law[0]) / (law[1] - law[0])
            return 0.5 + UNIT_STD * ndtri(law.cdf(values))

        return np.column_stack(list(map(column, self.laws, x.T)))


def sites(count, cube, budget, rng, *, least_runs=4):
    """Up to `count` sites, with at least `least_runs` each, and the runs at each."""
    count = min(count, budget // least_runs)
    return cube.latin_hypercube(count, rng), budget // count + (np.arange(count) < budget % count)


def replicate(simulate, points, counts):
    """The runs at each site."""
    return np.split(simulate(np.repeat(points, counts, axis=0)), np.cumsum(counts)[:-1])


def site_means(simulate, count, cube, budget, rng):
    points, counts = sites(count, cube, budget, rng)
    runs = replicate(simulate, points, counts)
    variances = np.array([each.var(ddof=1) for each in runs]) / counts
    return points, np.array([each.mean() for each in runs]), variances


def top_degree(dimension, terms):
    """The highest total degree that has at most `terms` terms."""
    return max(k for k in range(terms) if math.comb(k + dimension, k) <= terms)


def openturns(simulate, cube, budget, rng):
    """Sparse chaos by LARS and corrected leave-one-out: 1,000 sites, up to 300 terms."""
    import openturns as ot

    ot.TBB.Disable()
    points, means, _ = site_means(simulate, 1000, cube, budget, rng)
    marginals = [ot.Uniform(0, 1) if each else ot.Normal(0.5, UNIT_STD) for each in cube.bounded]
    law, basis = ot.JointDistribution(marginals), ot.OrthogonalProductPolynomialFactory(marginals)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        points,
        means[:, None],
        law,
        ot.FixedStrategy(basis, min(300, len(points) // 2)),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda x: np.asarray(model(x))[:, 0]


def chaospy(simulate, cube, budget, rng):
    """Least-squares chaos: 1,000 sites, the total degree (to 300 terms) chosen by leave-one-out."""
    import chaospy as cp

    points, means, _ = site_means(simulate, 1000, cube, budget, rng)
    # Its polynomials are held as monomials, which stay accurate to higher degree about 0.
    nodes, dimension = 2 * points.T - 1, cube.dimension
    top = min(15, top_degree(dimension, min(300, len(points) // 2)))
    expansion = cp.generate_expansion(top, cp.Iid(cp.Uniform(-1, 1), dimension), normed=True)
    orthonormal = np.linalg.qr(expansion(*nodes).T)[0]

    def leave_one_out(size):
        q = orthonormal[:, :size]
        return np.mean(((means - q @ (means @ q)) / (1 - np.sum(q**2, axis=1))) ** 2)

    size = min((math.comb(k + dimension, k) for k in range(1, top + 1)), key=leave_one_out)
    model = cp.fit_regression(expansion[:size], nodes, means)
    return lambda x: model(*(2 * x.T - 1))


def hetgp_fit(points, runs):
    import hetgpy

    model = hetgpy.hetGP()
    design = {
        "X0": points,
        "Z0": np.array([each.mean() for each in runs]),
        "mult": np.array([len(each) for each in runs]),
    }
    model.mle(design, np.concatenate(runs), covtype="Gaussian")
    return model


def hetgpy(simulate, cube, budget, rng):
    """A heteroskedastic Gaussian process with a Gaussian kernel: 250 sites."""
    points, counts = sites(250, cube, budget, rng)
    model = hetgp_fit(points, replicate(simulate, points, counts))
    return lambda x: model.predict(x)["mean"]


def hetgpy_sequential(simulate, cube, budget, rng):
    """The same, with a quarter of the budget spread evenly and the rest by its IMSPE allocation.

    Its one-run-at-a-time search, ``IMSPE_optim``, would take hours at these budgets.
    """
    from hetgpy.IMSE import allocate_mult

    points, counts = sites(250, cube, budget // 4, rng)
    runs = replicate(simulate, points, counts)
    wanted = np.maximum(allocate_mult(hetgp_fit(points, runs), budget) - counts, 0)
    running = np.rint(np.cumsum(wanted) / wanted.sum() * (budget - counts.sum())).astype(int)
    more = replicate(simulate, points, np.diff(running, prepend=0))
    model = hetgp_fit(points, [np.concatenate(pair) for pair in zip(runs, more, strict=True)])
    return lambda x: model.predict(x)["mean"]


def gaussian_process(simulate, cube, budget, rng):
    """An anisotropic Gaussian kernel on 500 means, with their variances and a fitted nugget."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points, means, variances = site_means(simulate, 500, cube, budget, rng)
    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(cube.dimension, 0.3))
    kernel += kernels.WhiteKernel(1e-2, (1e-10, 10))
    model = GaussianProcessRegressor(
        kernel, alpha=variances / means.var() + 1e-10, normalize_y=True
    )
    return model.fit(points, means).predict


@attrs.frozen
class Process:
    """A fitted scikit-learn Gaussian process, whose kernel ends in white noise."""

    model: object
    scale: float

    def __call__(self, points):
        blocks = np.array_split(points, 1 + len(points) // 5000)  # it holds a whole kernel matrix
        return np.concatenate([self.model.predict(block) for block in blocks])

    def std(self, points):
        """The standard error of the mean, without the noise."""
        total = self.model.predict(points, return_std=True)[1] ** 2
        return np.sqrt(np.maximum(total - self.scale**2 * self.model.kernel_.k2.noise_level, 0))


def _equal_replicates(simulate, count, cube, budget, rng):
    """Up to `count` sites, the mean at each, and its number of runs."""
    points, counts = sites(count, cube, budget, rng, least_runs=1)
    return points, np.array([each.mean() for each in replicate(simulate, points, counts)]), counts


def fit_matern(points, means):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(points.shape[1]), nu=2.5)
    model = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.1), normalize_y=True)
    return model.fit(points, means)


def matern(simulate, cube, budget, rng, *, count=500):
    """A Matern 5/2 kernel with a length for each input and one fitted noise level: 500 means."""
    points, means, _ = _equal_replicates(simulate, count, cube, budget, rng)
    return Process(fit_matern(points, means), means.std())


def wide_matern(simulate, cube, budget, rng):
    """The same on 2,000 sites, so that a large budget buys resolution as well as less noise.

    Fitting a kernel is the slow part, so that is done on 500 sites, which get half of the runs.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor

    if budget <= 500:
        return matern(simulate, cube, budget, rng)
    first = _equal_replicates(simulate, 500, cube, max(budget // 2, 500), rng)
    rest = _equal_replicates(simulate, 1500, cube, budget - first[2].sum(), rng)
    points, means, counts = map(np.concatenate, zip(first, rest, strict=True))
    kernel, centre, scale = fit_matern(*first[:2]).kernel_, first[1].mean(), first[1].std()
    run_variance = kernel.k2.noise_level * first[2].mean()
    model = GaussianProcessRegressor(kernel.k1, alpha=run_variance / counts, optimizer=None)
    model.fit(points, (means - centre) / scale)
    return lambda x: centre + scale * model.predict(x)


def single_runs(regressor, simulate, cube, budget, rng):
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regressor.set_params(early_stopping=True, random_state=int(rng.integers(2**31)))
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), regressor), transformer=StandardScaler()
    )
    points = cube.latin_hypercube(budget, rng)
    return model.fit(points, simulate(points)).predict


def boosting(*problem):
    """Histogram gradient boosting with early stopping."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    return single_runs(HistGradientBoostingRegressor(max_iter=500), *problem)


def network(simulate, cube, budget, rng):
    """A 64 x 64 network with early stopping. Smaller budgets get more steps, by smaller batches."""
    from sklearn.neural_network import MLPRegressor

    batch = 64 if budget <= 20_000 else 200
    regressor = MLPRegressor(hidden_layer_sizes=(64, 64), batch_size=batch, max_iter=300)
    return single_runs(regressor, simulate, cube, budget, rng)


PEERS = {
    "openturns": openturns,
    "chaospy": chaospy,
    "hetgpy": hetgpy,
    "hetgpy-sequential": hetgpy_sequential,
    "sklearn-gp": gaussian_process,
    "sklearn-matern": matern,
    "sklearn-wide-matern": wide_matern,
    "sklearn-boosting": boosting,
    "sklearn-network": network,
}
