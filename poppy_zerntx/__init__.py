"""Exact Zernike coefficients for scaled, translated and rotated apertures, for poppy.

Start with `ZernikeApertureTransform`, which applies the wavefront error of a poppy optic over a new
pupil, or with `transform_wfe`, which computes the new coefficients once. `ApertureTransform` does
the same for a map, or any other optic that has no coefficients.
"""

import poppy as _host

from ._checks.containment import PupilOverflowError
from ._checks.warning import ZernikeWarning
from .chromatic import ChromaticWFE
from .conventions import Convention, convert_coefficients
from .field import FieldWFE
from .fitting import WavefrontFit, fit_segments, fit_slopes, fit_wfe
from .footprints import beam_footprint, meta_pupil, segment_pupils
from .helpers import rotate_pupil, scale_pupil, transform_wfe, translate_pupil
from .io import read_coefficients, read_map, read_wfe, to_table, write_wfe
from .optics import ApertureTransform, FastZernikeWFE, ZernikeApertureTransform
from .plot import plot_transform, plot_wfe
from .pupil import Pupil
from .registration import PupilFit, fit_pupil, pupil_from_mask
from .segmented import SegmentedWFE
from .stitching import stitch_wfe
from .tatulli import tatulli_element, tatulli_matrix
from .transform import (
    transform_coefficients,
    transform_covariance,
    transform_jacobian,
    transform_matrix,
)
from .turbulence import turbulence_covariance, turbulence_rms

__version__ = "1.2.0"

__all__ = [
    "ApertureTransform",
    "ChromaticWFE",
    "Convention",
    "FastZernikeWFE",
    "FieldWFE",
    "Pupil",
    "PupilFit",
    "PupilOverflowError",
    "SegmentedWFE",
    "WavefrontFit",
    "ZernikeApertureTransform",
    "ZernikeWarning",
    "beam_footprint",
    "convert_coefficients",
    "fit_pupil",
    "fit_segments",
    "fit_slopes",
    "fit_wfe",
    "meta_pupil",
    "plot_transform",
    "plot_wfe",
    "pupil_from_mask",
    "read_coefficients",
    "read_map",
    "read_wfe",
    "rotate_pupil",
    "scale_pupil",
    "segment_pupils",
    "stitch_wfe",
    "tatulli_element",
    "tatulli_matrix",
    "to_table",
    "transform_coefficients",
    "transform_covariance",
    "transform_jacobian",
    "transform_matrix",
    "transform_wfe",
    "translate_pupil",
    "turbulence_covariance",
    "turbulence_rms",
    "write_wfe",
]

# poppy has no plugin registry, so the two optics are simply added to its namespace.
vars(_host).setdefault("ZernikeApertureTransform", ZernikeApertureTransform)
vars(_host).setdefault("ApertureTransform", ApertureTransform)
