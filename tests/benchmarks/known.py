"""Problems whose noise is known, as well as their mean."""

from collections.abc import Callable

import attrs
import numpy as np

from hlsframework.problems import Problem


@attrs.frozen(kw_only=True, eq=False)
class KnownProblem(Problem):
    """A `Problem` with ``noise_std(x)``, the standard deviation of one run.

    It is `well_behaved` if a fit of it should draw no warning.
    """

    noise_std: Callable[[np.ndarray], np.ndarray]
    well_behaved: bool = False
