"""The optics `ZernikeApertureTransform`, `ApertureTransform` and `FastZernikeWFE`."""

from ._optics.aperture_transform import ApertureTransform
from ._optics.fast import FastZernikeWFE
from ._optics.transform import ZernikeApertureTransform

__all__ = ["ApertureTransform", "FastZernikeWFE", "ZernikeApertureTransform"]
