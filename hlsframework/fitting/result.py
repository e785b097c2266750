"""What is known of one output once it has been fitted."""

import attrs
import numpy as np

from hlsframework.contracts import Fit, Predictor
from hlsframework.fitting.calibration import Correction
from hlsframework.fitting.gradients.joint_noise import JointNoise
from hlsframework.fitting.noise import Noise
from hlsframework.fitting.output_runs import HeldOut
from hlsframework.fitting.ranges import UNBOUNDED
from hlsframework.models.calibrated import Calibrated
from hlsframework.models.expansion import Expansion


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """One output's `predictor`, with its mean square `error` under the input law.

    Attributes
    ----------
    linear : Fit
        A linear fit of the same runs, which samplers and allocators work with.
    floor, rate : float
        More runs leave the part `floor` of the error, and cut the rest as ``runs ** -rate``.
    held_out : HeldOut or None
        With corrected variances. None for least squares, which is validated by formula.
    shares : tuple
        The name and the weight of each family in the blend; empty if there was no contest.
    joint_noise : JointNoise or None
        That of the gradients, if any were fitted.
    """

    predictor: Predictor
    error: float
    linear: Fit
    noise: Noise
    floor: float = 0.0
    rate: float
    bounds: tuple[float, float] = UNBOUNDED
    violation: float = 0.0
    held_out: HeldOut | None = None
    shares: tuple[tuple[str, float], ...] = ()
    joint_noise: JointNoise | None = None
    warnings: tuple[str, ...] = ()

    @property
    def rmse(self) -> float:
        return float(np.sqrt(self.error))

    @property
    def gradient_inputs(self) -> tuple[str, ...]:
        joint = self.joint_noise
        return () if joint is None else tuple(joint.inputs.names[axis] for axis in joint.axes)

    def widened(self, misfit: float, shift: float) -> "Estimate":
        """With more error, which more runs will not cut. The parts are as in a `Correction`."""
        fit = self.predictor
        if isinstance(fit, Expansion):
            fit = Correction(misfit=misfit, shift=shift).of_expansion(fit)
        else:
            assert isinstance(fit, Calibrated)
            fit = attrs.evolve(fit, misfit=fit.misfit + misfit, shift=fit.shift + shift)
        more = misfit + shift
        return attrs.evolve(self, predictor=fit, error=self.error + more, floor=self.floor + more)
