"""The ``equal`` allocator."""

import attrs
import numpy as np

from hlsframework._arrays import Ints
from hlsframework.contracts import AllocatorContext, apportion


@attrs.frozen
class Equal:
    """Gives every point the same number of runs (HLS-0)."""

    needs_noise = False

    def allocate(self, context: AllocatorContext) -> Ints:
        return apportion(np.ones(len(context.points)), context)
