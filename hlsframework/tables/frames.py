"""Names and numbers from whatever holds them: arrays, mappings, and data frames of any library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import InputError


def column_labels(table: Any) -> list[Any] | None:
    """Those of a mapping, a data frame or a structured array. A frame's numbering is none."""
    if isinstance(table, Mapping):
        return list(table)
    fields = getattr(getattr(table, "dtype", None), "names", None)
    if fields is None and hasattr(table, "columns"):
        fields = getattr(table, "column_names", table.columns)
    labels = [] if fields is None else list(fields)
    return labels if any(isinstance(label, str) for label in labels) else None


def as_numbers(given: Any, what: str) -> Floats:
    """With NaN for what is missing or masked. An array of floats is not copied."""
    if hasattr(given, "toarray"):
        raise InputError(f"{what} cannot be a sparse matrix. Give a dense one, from its toarray().")
    try:
        if np.ma.isMaskedArray(given) and not np.iscomplexobj(given):
            return np.ma.filled(given.astype(float), np.nan)
        array = np.asarray(given)
        if array.dtype.kind in "cmM":
            raise TypeError("found dates, durations or complex values")
        if hasattr(given, "isna"):  # pandas has a missing value of its own
            return given.to_numpy(dtype=float, na_value=np.nan)
        return array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be real numbers in rows of equal length: {error}") from None
