"""Sub-aperture stitching."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._checks import inputs, limits
from ._checks.containment import PupilOverflowError, relate
from ._checks.warning import warn
from ._fitting.results import FittedCoefficients, WavefrontFit
from ._numerics.arrays import Array, chunks
from ._numerics.fitting import factors
from ._numerics.geometry.placement import Geometry, RelativeGeometry
from ._numerics.transform import routes
from ._numerics.zernike.modes import count, noll, order_of, padded
from ._optics.base import optic_with
from ._optics.output_pupil import OutputPupilSpec
from ._poppy import input_optics
from ._poppy.state import OpticState
from ._types import Number, Removed, Source
from .optics import FastZernikeWFE
from .pupil import Pupil

__all__ = ["stitch_wfe"]

# A mode whose column of the design matrix has a smaller norm than this is only rounding error
# there, so the measured coefficients do not depend on it.
_UNSEEN = 1e-12


def stitch_wfe(
    parts: Source | Sequence[Source],
    pupil: Pupil,
    nterms: int,
    *,
    remove: Removed | None = None,
    recenter: bool = True,
    extrapolate: bool = False,
    wavelength: Number | None = None,
) -> WavefrontFit[FastZernikeWFE]:
    """Stitch sub-aperture measurements into Zernike coefficients over the full pupil.

    The result is a least-squares fit in which each sub-aperture is weighted by its area. The
    sub-apertures may overlap.

    Parameters
    ----------
    parts : list of poppy.ZernikeWFE or similar, or SegmentedWFE
        The measured sub-apertures, each positioned where it was measured. Create results of this
        package with ``recenter=False`` for that.
    pupil : Pupil
        The full pupil, in whose basis the result is given.
    nterms : int
        Number of Noll modes to fit. The limit is radial order 60, or 30 if a pupil is a hexagon.
    remove : int or sequence of int, optional
        Modes that are unknown on each sub-aperture: a number of leading Noll modes, or a list of
        Noll indices. Pass 3 if each has its own piston and tilt. The same modes of the result are
        zero if nothing else determines them. By default all are known.
    recenter : bool, optional
        If True (the default), the result is centered on the optical axis. If False, it lies where
        `pupil` does.
    extrapolate : bool, optional
        Allow sub-apertures that extend beyond `pupil`. The default is False.
    wavelength : Quantity or float, optional
        Wavelength at which to take the coefficients, in meters if no unit is given. It is needed
        only for an optic whose coefficients depend on wavelength.

    Returns
    -------
    WavefrontFit
        The result. Its `residual` has a row of coefficients for each sub-aperture, with zeros for
        the unknown modes.

    Raises
    ------
    ValueError
        If the sub-apertures do not determine a mode that is not in `remove`.

    Warns
    -----
    ZernikeWarning
        If noise in the sub-apertures is amplified more than 100 times in a coefficient.

    See Also
    --------
    SegmentedWFE.from_wfe : Divide a wavefront into sub-apertures.

    Notes
    -----
    Modes beyond the last coefficient of a sub-aperture are treated as unknown rather than zero, and
    so are modes that its fit left out.

    Examples
    --------
    >>> mirror = FastZernikeWFE(coefficients=[5, 6, 7, 35, -22, 41] * u.nm, radius=2)
    >>> patches = Pupil(1, [(0.8, 0), (-0.8, 0.4)])
    >>> parts = transform_wfe(mirror, patches, recenter=False, remove=3)
    >>> stitch_wfe(parts, Pupil(2), 6, remove=3).wfe.coefficients.round(6)
    <Quantity [  0.,   0.,   0.,  35., -22.,  41.] nm>
    """
    nterms = inputs.whole(nterms, "nterms")
    removed = inputs.removed(remove)
    whole = inputs.one_pupil(pupil, "pupil")
    spec = OutputPupilSpec().updated(recenter=recenter, extrapolate=extrapolate)
    geometry = spec.result_geometry(whole, "Stitched WFE")
    states = _read(parts, whole, nterms, spec.extrapolate, wavelength)
    unit = states[0].coefficients.unit

    # Step 1: each measured coefficient of each part is a linear equation in the full pupil's
    # coefficients. Keep only the triangular factor of these equations, with the measurements as its
    # last column. `full_factor` is that of all the parts' modes, measured or not, and gives the
    # aperture coefficients.
    measured_factor = np.zeros((0, nterms + 1))
    full_factor = np.zeros((0, nterms))
    equations = 0
    for piece in _pieces(states, whole, nterms, removed):
        roots = piece.roots[:, None, None]
        rows = np.dstack([piece.matrices, piece.coefficients])[:, piece.known] * roots
        measured_rows = np.vstack([measured_factor, *rows])
        measured_factor = factors.triangular_factor([measured_rows], nterms + 1)
        all_rows = np.vstack([full_factor, *piece.matrices * roots])
        full_factor = factors.triangular_factor([all_rows], nterms)
        equations += len(rows) * len(piece.known)

    # Step 2: solve for the modes that the parts constrain.
    column_norms = np.linalg.norm(measured_factor[:, :-1], axis=0)
    unseen = [j for j in removed if j < nterms and column_norms[j] < _UNSEEN]
    seen = np.setdiff1d(np.arange(nterms), unseen)
    r = factors.triangular_factor([measured_factor[:, [*seen, nterms]]], len(seen) + 1)
    inverse = _inverse(r[:-1, :-1], column_norms[seen], seen)
    found = np.zeros(nterms)
    found[seen] = inverse @ r[:-1, -1]
    residual_rms = r[-1, -1]
    _warn_if_noisy(inverse, seen, sum(len(part.rows) for part in states))
    covariance = np.zeros((nterms, nterms))
    freedom = equations - len(seen)
    covariance[np.ix_(seen, seen)] = factors.noise_covariance(inverse, residual_rms**2, freedom)

    # Step 3: compute the residual on each part.
    width = max(part.coefficients.shape[-1] for part in states)
    residual = []
    for piece in _pieces(states, whole, nterms, removed):
        piece_residual = np.zeros((len(piece.coefficients), width))
        difference = piece.coefficients - piece.matrices @ found
        piece_residual[:, piece.known] = difference[:, piece.known]
        residual.append(piece_residual)
    wfe = optic_with(OpticState(geometry, found << unit))
    return WavefrontFit(
        wfe,
        np.vstack(residual) << unit,
        residual_rms * unit,
        covariance << unit**2,
        full_factor @ found << unit,
        None,
        FittedCoefficients(found << unit, np.arange(nterms), unseen=tuple(unseen)),
    )


def _read(
    parts: Any, whole: Geometry, nterms: int, extrapolate: bool, wavelength: Any
) -> list[OpticState]:
    """Read and validate the optics `parts`, for a fit of `nterms` modes on the pupil `whole`.

    `parts` is an optic, a fit, or nested lists of them. Return a snapshot of each one's
    coefficients and pupil, which is a batch if it is segmented. Raise if one extends beyond
    `whole`, unless `extrapolate` is True. Warn if several are given and all lie on the same pupil.
    `wavelength` is where to take the coefficients, and may be None unless they depend on it.
    """
    parts = input_optics.optics_of(parts)  # always a sequence
    optics = np.ravel(np.array(parts, object))
    if not len(optics):
        raise ValueError("parts is empty. Pass the optics that were measured.")
    states = []
    for i, optic in enumerate(optics):
        part = input_optics.read(optic, wavelength, name=f"parts[{i}]", segmented=True)
        # Raise for a poppy.ZernikeWFE whose own aperture masks some of its pupil.
        input_optics.check_mask(part.geometry, part.pupil)
        # The limit on the radial order is lower if either pupil is a hexagon.
        has_a_hexagon = whole.region.hexagon or part.pupil.region.hexagon
        limits.check_fit_order(order_of(nterms), "nterms", has_a_hexagon)
        try:
            relate(whole, part.pupil, extrapolate)  # only for its check that the part is inside
        except PupilOverflowError:
            raise PupilOverflowError(
                f"parts[{i}], on {part.pupil}, extends beyond {whole}. Use a pupil that contains "
                "every sub-aperture, or pass extrapolate=True."
            ) from None
        states.append(part)
    if len(states) > 1 and all(part.pupil.key() == states[0].pupil.key() for part in states):
        warn(
            f"All the sub-apertures lie on {states[0].pupil}. If they were transformed or fitted "
            "at other positions, create them with recenter=False."
        )
    return states


class _Piece(NamedTuple):
    """The equations of some sub-apertures of one optic. A row is a mode of a sub-aperture."""

    matrices: Array  # (pupil, row, mode), from the full pupil to each sub-aperture
    coefficients: Array  # (pupil, row), as measured
    known: Array  # the indices of the rows that were measured
    roots: Array  # the square root of each pupil's fraction of the total area


def _pieces(
    states: list[OpticState], whole: Geometry, nterms: int, removed: tuple[int, ...]
) -> Iterator[_Piece]:
    """Yield the equations of the measured optics `states`, for some sub-apertures at a time.

    Each sub-aperture gives the equations M c = b. Here c holds the `nterms` unknown coefficients on
    the full pupil `whole`, M transforms them to the sub-aperture, and b holds its measured
    coefficients, in the first optic's unit. A row is thus a mode of the sub-aperture. It does not
    count if its zero-based Noll index is in `removed`, or if the optic is a fit that left it out.

    A piece holds M (pupil, row, mode), b (pupil, row), the indices of the rows that count, and the
    square root of each sub-aperture's fraction of the total area. The caller multiplies the rows by
    that root, so that least squares weights each sub-aperture by its area.
    """
    unit = states[0].coefficients.unit
    areas = [np.ravel(state.pupil.area) for state in states]
    total_area = sum(map(np.sum, areas))
    for state, area in zip(states, areas, strict=True):
        pupils = state.pupil.flat()  # its sub-apertures: the segments, or a batch of one pupil
        measured = state.rows.to_value(unit)  # b (pupil, row)
        n_measured = measured.shape[1]
        # M has a row for each mode up to the end of the last radial order, and b may have more or
        # fewer. Both are padded with zeros to the longer.
        n_rows = max(n_measured, count(order_of(nterms)))
        known = np.setdiff1d(np.arange(n_measured), (*removed, *state.unfitted))
        # To bound the memory, take slices of pupils whose matrices have about 2¹⁸ elements in all.
        for some in chunks(len(measured), cost=n_rows * nterms, budget=1 << 18):
            matrices = routes.matrix(noll(nterms), RelativeGeometry.of(whole, pupils.part(some)))
            matrices = np.pad(matrices, ((0, 0), (0, n_rows - matrices.shape[1]), (0, 0)))
            roots = np.sqrt(area[some] / total_area)
            yield _Piece(matrices, padded(measured[some], n_rows), known, roots)


def _inverse(r: Array, column_norms: Array, noll_indices: Array) -> Array:
    """Return R⁻¹, or raise an error that names the first mode that is not determined.

    `r` (mode, mode) is R in the QR decomposition of the design matrix, which takes the full pupil's
    coefficients to the measured ones. `column_norms` (mode,) are the norms of that matrix's
    columns, and `noll_indices` (mode,) are their zero-based Noll indices.

    A small sub-aperture responds only weakly to a mode, which makes the column short without making
    it dependent on the others. The rank is therefore tested on RD, where D = diag(1 / column_norms)
    normalizes the columns, and R⁻¹ = D (RD)⁻¹. A column shorter than `_UNSEEN` is only rounding
    error, and is scaled to zero instead, so that it fails the test.
    """
    scale = np.where(column_norms < _UNSEEN, 0, 1 / np.maximum(column_norms, _UNSEEN))
    try:
        inverse = factors.invert(r * scale)
    except factors.Undetermined as error:
        first = noll_indices[error.determined]  # that many leading columns are independent
        fewer = f"Use nterms={first} or less, or add" if first else "Add"
        raise ValueError(
            f"The sub-apertures do not determine Z{first + 1}, only the {first} modes before it. "
            f"{fewer} sub-apertures, or more modes to each."
        ) from None
    return inverse * scale[:, None]


def _warn_if_noisy(inverse: Array, noll_indices: Array, n_subapertures: int) -> None:
    """Warn if stitching amplifies the noise in the measured coefficients over `POOR_GAIN` times.

    `inverse` (mode, mode) is R⁻¹ from the QR decomposition of the design matrix, for the modes with
    the zero-based `noll_indices`. The norm of its row is a coefficient's standard deviation for
    unit noise in the weighted equations. Each equation is weighted by the root of its
    sub-aperture's share of the area, which for equal areas is 1 / √`n_subapertures`. The measured
    noise is weighted too, so the gain is that norm times this weight.
    """
    gains = np.linalg.norm(inverse, axis=1) / n_subapertures**0.5
    if gains.max(initial=0) > factors.POOR_GAIN:
        warn(
            "The fit is poorly determined: noise in the sub-apertures is amplified "
            f"{gains.max():.2g} times in Z{noll_indices[gains.argmax()] + 1}; see .covariance. Use "
            "larger sub-apertures or fewer modes, or remove that mode from the result with "
            "transform_wfe(fit, remove=...)."
        )
