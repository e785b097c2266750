"""The problems of the samples in each release's folder. The samples depend on this exact code."""

import numpy as np

INPUTS = {"a": (0, 1), "b": (1, 2)}


def simulate(x, rng):
    return np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1] + 0.1 * rng.standard_normal(len(x))


def two_outputs(x, rng):
    return np.column_stack([simulate(x, rng), x[:, 1] ** 2 * rng.gamma(20, 0.05, len(x))])


def field(x, z):
    return np.maximum(x[:, 1] * np.exp(0.3 * x[:, 0] * z[:, 0]) - 1.2 + 0.1 * z[:, 1], 0)


def smooth_field(x, z):
    return x[:, 1] * np.exp(x[:, 0] + z[:, 0] / 2 - 1 / 8)


def field_with_gradients(x, z):
    values = smooth_field(x, z)
    return values, np.column_stack([values, values / x[:, 1]])


def answers(model, points):
    """All that a model says, as nested lists."""
    said = {
        "values": model(points),
        "std": model.std(points),
        "gradient": model.gradient(points),
        "noise_std": model.noise_std(points),
        "coefficients": model.coefficients,
        "mean": model.mean(),
        "mean_interval": model.mean_interval(),
        "variance": model.variance(),
        "rmse": model.report.rmse,
        "counts": model.design.counts,
    }
    return {name: np.asarray(value).tolist() for name, value in said.items()}
