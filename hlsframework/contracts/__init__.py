"""Everything that a plugin needs: protocols, contexts, values and a few shared calculations."""

from hlsframework.contracts.batch import Batch
from hlsframework.contracts.contexts import (
    AllocatorContext,
    BasisContext,
    DecoderContext,
    FamilyContext,
    NoiseContext,
    ProjectorContext,
    SamplerContext,
)
from hlsframework.contracts.gradients import Gradients
from hlsframework.contracts.hooks import hookimpl
from hlsframework.contracts.least_squares import weighted_least_squares
from hlsframework.contracts.orthonormal import orthonormalise
from hlsframework.contracts.predictors import NoiseFunction, Predictor
from hlsframework.contracts.protocols import (
    Allocator,
    Basis,
    Decoder,
    Family,
    NoiseModel,
    Oracle,
    Projector,
    Sampler,
)
from hlsframework.contracts.registry import register, resolve
from hlsframework.contracts.rounding import apportion
from hlsframework.contracts.spaces import (
    CombiningSpace,
    DifferentiableSpace,
    ExactSpace,
    FieldSpace,
    GradedSpace,
    ProductSpace,
    RestoreContext,
    SavableSpace,
    Space,
    SpannedSpace,
    evaluate_in_blocks,
)
from hlsframework.contracts.values import Fit, Outcome, Projection, Sample
from hlsframework.inputs.law import Inputs, as_inputs

__all__ = [
    "Allocator",
    "AllocatorContext",
    "Basis",
    "BasisContext",
    "Batch",
    "CombiningSpace",
    "Decoder",
    "DecoderContext",
    "DifferentiableSpace",
    "ExactSpace",
    "Family",
    "FamilyContext",
    "FieldSpace",
    "Fit",
    "GradedSpace",
    "Gradients",
    "Inputs",
    "NoiseContext",
    "NoiseFunction",
    "NoiseModel",
    "Oracle",
    "Outcome",
    "Predictor",
    "ProductSpace",
    "Projection",
    "Projector",
    "ProjectorContext",
    "RestoreContext",
    "Sample",
    "Sampler",
    "SamplerContext",
    "SavableSpace",
    "Space",
    "SpannedSpace",
    "apportion",
    "as_inputs",
    "evaluate_in_blocks",
    "hookimpl",
    "orthonormalise",
    "register",
    "resolve",
    "weighted_least_squares",
]
