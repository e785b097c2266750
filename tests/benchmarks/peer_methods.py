"""The peers' set-ups. Each takes (simulate, dimension, budget, rng) and returns a predictor.

Every peer sees the simulator as a black box on the unit cube. Those whose cost grows with the
number of distinct points get Latin hypercube sites with equal replication; the rest get one run
a site.
"""

import math

import numpy as np
from scipy.stats import qmc


def sites(count, dimension, budget, rng):
    """Up to `count` sites, with at least four runs each, and the runs at each."""
    count = min(count, budget // 4)
    points = qmc.LatinHypercube(dimension, rng=rng).random(count)
    return points, budget // count + (np.arange(count) < budget % count)


def replicate(simulate, points, counts):
    """The runs at each site."""
    return np.split(simulate(np.repeat(points, counts, axis=0)), np.cumsum(counts)[:-1])


def site_means(simulate, count, dimension, budget, rng):
    points, counts = sites(count, dimension, budget, rng)
    runs = replicate(simulate, points, counts)
    variances = np.array([each.var(ddof=1) for each in runs]) / counts
    return points, np.array([each.mean() for each in runs]), variances


def top_degree(dimension, terms):
    """The highest total degree that has at most `terms` terms."""
    return max(k for k in range(terms) if math.comb(k + dimension, k) <= terms)


def openturns(simulate, dimension, budget, rng):
    """Sparse chaos by LARS and corrected leave-one-out: 1,000 sites, up to 300 terms."""
    import openturns as ot

    ot.TBB.Disable()
    points, means, _ = site_means(simulate, 1000, dimension, budget, rng)
    law = ot.JointDistribution([ot.Uniform(0, 1)] * dimension)
    basis = ot.OrthogonalProductPolynomialFactory([ot.Uniform(0, 1)] * dimension)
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


def chaospy(simulate, dimension, budget, rng):
    """Least-squares chaos: 1,000 sites, the total degree (to 300 terms) chosen by leave-one-out."""
    import chaospy as cp

    points, means, _ = site_means(simulate, 1000, dimension, budget, rng)
    # Its polynomials are held as monomials, which stay accurate to higher degree about 0.
    nodes = 2 * points.T - 1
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


def hetgpy(simulate, dimension, budget, rng):
    """A heteroskedastic Gaussian process with a Gaussian kernel: 250 sites."""
    points, counts = sites(250, dimension, budget, rng)
    model = hetgp_fit(points, replicate(simulate, points, counts))
    return lambda x: model.predict(x)["mean"]


def hetgpy_sequential(simulate, dimension, budget, rng):
    """The same, with a quarter of the budget spread evenly and the rest by its IMSPE allocation.

    Its one-run-at-a-time search, ``IMSPE_optim``, would take hours at these budgets.
    """
    from hetgpy.IMSE import allocate_mult

    points, counts = sites(250, dimension, budget // 4, rng)
    runs = replicate(simulate, points, counts)
    wanted = np.maximum(allocate_mult(hetgp_fit(points, runs), budget) - counts, 0)
    running = np.rint(np.cumsum(wanted) / wanted.sum() * (budget - counts.sum())).astype(int)
    more = replicate(simulate, points, np.diff(running, prepend=0))
    model = hetgp_fit(points, [np.concatenate(pair) for pair in zip(runs, more, strict=True)])
    return lambda x: model.predict(x)["mean"]


def gaussian_process(simulate, dimension, budget, rng):
    """An anisotropic Gaussian kernel on 500 means, with their variances and a fitted nugget."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    points, means, variances = site_means(simulate, 500, dimension, budget, rng)
    kernel = kernels.ConstantKernel() * kernels.RBF(np.full(dimension, 0.3))
    kernel += kernels.WhiteKernel(1e-2, (1e-10, 10))
    model = GaussianProcessRegressor(
        kernel, alpha=variances / means.var() + 1e-10, normalize_y=True
    )
    return model.fit(points, means).predict


def single_runs(regressor, simulate, dimension, budget, rng):
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regressor.set_params(early_stopping=True, random_state=int(rng.integers(2**31)))
    model = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), regressor), transformer=StandardScaler()
    )
    points = qmc.LatinHypercube(dimension, rng=rng).random(budget)
    return model.fit(points, simulate(points)).predict


def boosting(*problem):
    """Histogram gradient boosting with early stopping."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    return single_runs(HistGradientBoostingRegressor(max_iter=500), *problem)


def network(*problem):
    """A 64 x 64 network with early stopping."""
    from sklearn.neural_network import MLPRegressor

    return single_runs(MLPRegressor(hidden_layer_sizes=(64, 64)), *problem)


PEERS = {
    "openturns": openturns,
    "chaospy": chaospy,
    "hetgpy": hetgpy,
    "hetgpy-sequential": hetgpy_sequential,
    "sklearn-gp": gaussian_process,
    "sklearn-boosting": boosting,
    "sklearn-network": network,
}
