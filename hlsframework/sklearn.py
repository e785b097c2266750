"""`fit_data` as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np

from hlsframework.engine.fit_data import fit_data

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hlsframework.sklearn needs scikit-learn 1.6 or later: pip install 'hlsframework[sklearn]'"
    ) from error

__all__ = ["HLSRegressor"]


class HLSRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Polynomial regression that picks its terms, weights by the noise and gives error bars.

    The parameters are those of `hlsframework.fit_data`.

    Attributes
    ----------
    surrogate_ : Surrogate
        The fitted model, with its report and statistics.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` had column names.
    """

    def __init__(
        self, *, inputs: Any = None, basis: Any = None, decoder: Any = None, projector: Any = None
    ) -> None:
        self.inputs = inputs
        self.basis = basis
        self.decoder = decoder
        self.projector = projector

    def fit(self, X: Any, y: Any) -> Self:
        """Fit to runs `X`, (k, features), with results `y`, (k,) or (k, outputs)."""
        X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, ensure_min_samples=2)
        self.surrogate_ = fit_data(self._named(X), y, **self.get_params(deep=False))
        self._output_shape = np.shape(y)[1:]
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimate of E[y | X] and, if asked, its standard error: not the spread of one run."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        points, shape = self._named(X), (len(X), *self._output_shape)
        mean = self.surrogate_(points).reshape(shape)
        return (mean, self.surrogate_.std(points).reshape(shape)) if return_std else mean

    def _named(self, X: Any) -> Any:
        names = getattr(self, "feature_names_in_", None)
        return X if names is None else dict(zip(names, X.T, strict=True))
