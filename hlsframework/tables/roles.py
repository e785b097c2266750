"""Which columns of a table are inputs, and their values."""

import warnings
from collections.abc import Sequence

import numpy as np

from hlsframework._arrays import Floats
from hlsframework._errors import HLSWarning, InputError
from hlsframework.inputs.law import Inputs
from hlsframework.inputs.marginals import is_constant
from hlsframework.tables.columns import looks_like_label
from hlsframework.tables.table import Table


def law_points(table: Table, law: Inputs) -> Floats:
    """The table's points, with columns in the law's order. A constant input needs no column."""
    pairs = list(zip(law.names, law.marginals, strict=True))
    read = [
        j for j, (name, marginal) in enumerate(pairs) if name in table or not is_constant(marginal)
    ]
    points = np.tile([marginal.support[0] for marginal in law.marginals], (len(table), 1))
    points[:, read] = table.matrix([law.names[j] for j in read])
    return points


def other_columns(table: Table, taken: Sequence[str], *, mend: str) -> dict[str, Floats]:
    """The columns of numbers besides those `taken`, less any that only number the rows."""
    used = set(map(table.position, taken))
    spare = [j for j in range(len(table.names)) if j not in used]
    names = [table.names[j] for j in spare if table.names[j] and table.is_numeric(j)]
    columns = dict(zip(names, table.matrix(names).T, strict=True))
    labels = [name for name in names if looks_like_label(name, columns[name])]
    if labels == names:  # a lone column that counts up is the input, unless its name is a label's
        labels = [name for name in names if looks_like_label(name, np.empty(0))]
    for name in (table.names[j] for j in spare):
        if name in labels:
            _left_out(f"Column {name!r}", f"it seems to number the rows. {mend}")
        elif not name:
            _left_out("A column", "it has no name.")
        elif name not in names and any(table.text(name)):
            _left_out(f"Column {name!r}", "it holds no numbers.")
    if labels == names:
        found = ", ".join(map(repr, table.names))
        raise InputError(f"{table.source} has no column left to be an input, of {found}. {mend}")
    return {name: column for name, column in columns.items() if name not in labels}


def _left_out(what: str, why: str) -> None:
    warnings.warn(f"{what} is not taken for an input: {why}", HLSWarning, stacklevel=3)
