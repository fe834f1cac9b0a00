"""Inversion, composition and rejection samplers, and their validation."""

from ._composition import CompositionSampler
from ._inversion import InversionSampler
from ._rejection import RejectionSampler
from ._report import SamplerValidation
from ._validation import validate_samplers

__all__ = [
    "CompositionSampler",
    "InversionSampler",
    "RejectionSampler",
    "SamplerValidation",
    "validate_samplers",
]
