"""`fit_data` as a scikit-learn regressor. It needs the ``sklearn`` extra."""

from collections.abc import Mapping
from itertools import count
from typing import Any, Self

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._callables import protect_scipy_laws
from hlsframework._errors import InputError
from hlsframework.inputs.law import as_inputs
from hlsframework.models.report import warn_caller
from hlsframework.sklearn.weighted_rows import fit_weighted
from hlsframework.tables import frames
from hlsframework.tables.roles import categories
from hlsframework.tables.run_inputs import from_arrays

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, check_X_y, validate_data
except ImportError as error:
    raise ImportError(
        "hlsframework.sklearn needs scikit-learn 1.6 or later: pip install 'hlsframework[sklearn]'"
    ) from error

__all__ = ["HLSRegressor"]


class HLSRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Regression that adapts to the data, weights by the noise and gives error bars.

    The parameters are those of `hlsframework.fit_data`. A column of text or booleans is a category.
    As scikit-learn has it, `y` cannot hold NaN, so for optional outputs use `fit_data`.

    Attributes
    ----------
    surrogate_ : Surrogate
        The fitted model, with its report and statistics.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if `X` had column names.
    """

    def __init__(
        self,
        *,
        inputs: Any = None,
        outputs: Any = None,
        basis: Any = None,
        decoder: Any = None,
        projector: Any = None,
        families: Any = None,
        noise: Any = None,
    ) -> None:
        self.inputs = inputs
        self.outputs = outputs
        self.basis = basis
        self.decoder = decoder
        self.projector = projector
        self.families = families
        self.noise = noise

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to runs `X`, (k, features), with results `y`, (k,) or (k, outputs).

        A row's `sample_weight` is inversely proportional to its variance: 2 is the same as the row
        twice, and 0 leaves it out.
        """
        frames.check_same_order(X=X, y=y, sample_weight=sample_weight)
        names = frames.column_labels(y) or [getattr(y, "name", None)]
        checks = {"multi_output": True, "y_numeric": True, "ensure_min_samples": 2}
        if _has_labels(X, self.inputs):
            validate_data(self, X, y, skip_check_array=True)
            y = check_X_y(np.zeros((len(X), 1)), y, **checks)[1]
        else:
            X, y = validate_data(self, X, y, **checks)
        self._output_shape, weights = np.shape(y)[1:], _weights(sample_weight, len(y))
        if all(isinstance(name, str) for name in names):
            y = dict(zip(names, y.reshape(len(y), -1).T, strict=True))
        components = self.get_params(deep=False)
        given = from_arrays(self._named(X), components.pop("inputs"))
        self.surrogate_ = fit_weighted(given, y, weights, **components)
        warn_caller(self.surrogate_.report)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimate of E[y | X] and, if asked, its standard error: not the spread of one run."""
        check_is_fitted(self)
        X = validate_data(
            self, X, reset=False, skip_check_array=_has_labels(X, self.surrogate_.inputs)
        )
        points, shape = self._named(X), (len(X), *self._output_shape)
        mean = self.surrogate_(points).reshape(shape)
        return (mean, self.surrogate_.std(points).reshape(shape)) if return_std else mean

    def __sklearn_clone__(self) -> Self:
        protect_scipy_laws()
        return super().__sklearn_clone__()

    def __getstate__(self) -> Any:
        protect_scipy_laws()
        return super().__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1's pickles lack the later parameters."""
        super().__setstate__({"outputs": None, "families": None, "noise": None} | state)

    def _named(self, X: Any) -> Any:
        names = getattr(self, "feature_names_in_", None)
        if names is None or frames.column_labels(X):
            return X
        return dict(zip(names, frames.as_cells(X, "X").T, strict=True))


def _has_labels(X: Any, inputs: Any) -> bool:
    """Whether `X` is a table with categories, whose labels must not be turned into floats."""
    if hasattr(X, "toarray") or isinstance(X, Mapping):
        return False
    if inputs is not None:
        return any(m.categorical for m in as_inputs(inputs).marginals) and np.asarray(X).ndim == 2
    if (columns := frames.named_columns(X)) is None:
        cells = frames.as_cells(X, "X")
        columns = dict(zip(map(str, count(1)), cells.T, strict=False)) if cells.ndim == 2 else {}
    return any(categories(column, name) for name, column in columns.items())


def _weights(sample_weight: Any, n_rows: int) -> Floats:
    weights = np.asarray(1.0 if sample_weight is None else sample_weight, dtype=float)
    if weights.shape not in ((), (n_rows,)) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight must be {n_rows:,} finite numbers, none of them negative.")
    return np.broadcast_to(weights, n_rows)
