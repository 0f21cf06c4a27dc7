"""Conversion of a record to Noll coefficients: the mode and the unit of each value.

A `Record` has a file's `values` ([wavefront,] mode). It may identify their modes by `indices`, by
pairs (n, m) in `modes`, or by both, and each is None if the file lacks it. For each mode, `places`
says where it is, as in "line 7", and `names` has what the file calls it, if anything. Settings such
as the unit are in `facts` if a header states them, and in `clues` if only a remark does. `settle`
reconciles those with the user's argument, and gives None if no one sets a value.

Two more fields may be None. `start` is a remark's range of modes, from `first` to `last`. `last` is
None for an open range, and both are None for "no piston". It `is_stated` if the remark has a fixed
form rather than being prose. A column that only counts from 0 or 1 gives a `start` too. `waves` is
a table's row or column of wavelengths. A clue or a start has a `quote`, which cites its source in
messages. In `notes`, `caution` and `report_guess` warn only if the user allows guesses, and the
latter returns whether that is so.

`resolved` is a convention: an `ordering`, which is a name or a list of (n, m), whether it is
`normalized` to unit RMS, and its own `first_index`, 0 or 1. The argument `first_index` is the index
that the user gives to the file's first value, or None. `Modes` has the arrays `n` and `m`, their
zero-based Noll `index`, and the highest n as `order`.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._checks import inputs, limits, units
from .._conventions import ResolvedConvention
from .._numerics.arrays import Array
from .._numerics.zernike.modes import Modes
from .record import Notes, Record, Start, Waves

# Words in a mode's name, and the modes that they can mean in any convention.
_FAMILIES = {
    "piston": lambda n, m: n == 0,
    r"tilt|\btip": lambda n, m: n == 1,
    "focus": lambda n, m: m == 0 and n > 0,
    r"astig|\bast\b": lambda n, m: abs(m) == 2,
    "coma": lambda n, m: abs(m) == 1 and n > 1,
    "trefoil": lambda n, m: abs(m) == 3,
    "spherical|sphr": lambda n, m: m == 0 and n > 2,
}
_AN_ARGUMENT = "first_index"  # the place of an index that the user gave
_PHASE = re.compile(r"(?<![a-z])(sin|cos)(?:e|ine)?(?![a-z])")


def names_a_mode(name: str) -> bool:
    """Return whether a name contains the word for an aberration, such as "coma" or "tilt"."""
    return re.search("|".join(_FAMILIES), name, re.IGNORECASE) is not None


def to_noll(record: Record, resolved: ResolvedConvention | None, first_index: int | None) -> Array:
    """Return the record's values as orthonormal Noll coefficients, with zeros for unlisted modes.

    The result has the shape ([wavefront,] Noll mode) and the record's unit. `resolved` is the
    convention that the file or the user gave, or None if neither did, which raises unless the
    record has (n, m). The modes come from the record's (n, m), or else from its indices, or else
    from the values' positions. With `first_index=1`, indices from 0 may be raised by 1 in place.
    """
    if first_index is not None:
        _renumber(record, resolved, first_index)
    if record.modes is not None:
        placed = zip(record.modes, record.places, strict=True)
        pairs = [inputs.mode(n, m, place) for (n, m), place in placed]
        _check_unique(pairs, record.places, "(n, m) =")
        modes = Modes.of(pairs)
        resolved = _beside_modes(record, modes, resolved)
    elif resolved is None:
        choices = "'noll', 'ansi', 'fringe' or 'fringe-extended'"
        if record.facts.get("outline") == "hexagon":
            choices = "'wss' for JWST's polynomials, or 'noll' for orthonormal hexikes"
        raise ValueError(
            f"the file does not say how its modes are numbered. Pass convention={choices}."
        )
    elif record.indices is not None:
        modes = _indexed(record.indices, record.places, resolved)
    else:
        modes = _by_position(record, resolved, first_index)
    _check_names(record, modes, resolved)
    # This clue exists only if a remark such as "unnormalized" suggests unit peak.
    if resolved.normalized and "normalized" in record.clues:
        record.notes.caution(
            f"the modes were assumed to have unit RMS, but {record.clues['normalized'].quote}. If "
            f"they have unit peak, pass convention={resolved._replace(normalized=False)}."
        )
    # One high mode makes the result long, so check its size before allocating it. The number of
    # modes up to radial order n is at most (n + 2)² / 2.
    limits.check_size((*record.values.shape[:-1], (modes.order + 2) ** 2 // 2), "Split the file.")
    return resolved.to_shortest_noll(record.values, modes)


def _renumber(record: Record, resolved: ResolvedConvention | None, first_index: int) -> None:
    """Apply the user's `first_index`, in place, to a record that identifies its own modes.

    - `first_index=1` turns the indices 0, 1, 2 into 1, 2, 3, unless the convention counts from 0.
    - A `first_index` that equals the file's lowest index changes nothing.
    - Anything else raises, as does any `first_index` for a file that has only (n, m).

    A record with neither indices nor (n, m) is left alone. `resolved` is None if the convention is
    unknown.
    """
    if record.indices is None and record.modes is None:
        return
    lowest_index = None if record.indices is None else min(record.indices)
    pistons_index = None if resolved is None else resolved.first_index
    if record.indices and lowest_index == 0 and first_index == 1 and pistons_index != 0:
        record.indices = [index + 1 for index in record.indices]
        return
    # If piston is 0, as in ANSI, `first_index=1` may mean "starts at tilt" or "calls piston 1".
    # The two readings differ in every mode, so it raises even if the lowest index is 1.
    is_unclear = first_index == 1 and pistons_index == 0
    if lowest_index != first_index or is_unclear:
        raise ValueError(
            "first_index is for an unnumbered list or for modes numbered from 0, but this file "
            "numbers its modes otherwise. Leave it out. If the file uses its own numbering, pass "
            "the (n, m) of its modes 1, 2, 3 and so on as the convention."
        )


def _by_position(record: Record, resolved: ResolvedConvention, first_index: int | None) -> Modes:
    """Return the modes of unlabeled numbers, which are consecutive in the convention.

    They start at the user's `first_index`, or else where a remark such as "Z4-Z9" says, or else at
    the convention's first mode. A `first_index` that contradicts a stated range raises. Remarks are
    ignored if the convention is a custom list of (n, m), to which their indices would not refer.
    """
    count = record.values.shape[-1]
    start = record.start if isinstance(resolved.ordering, str) else None
    if first_index is not None:
        if start:
            _check_first_index(first_index, start, count)
        first = first_index
    elif start:
        first = _first_by_a_remark(record, start, resolved.first_index)
    else:
        first = resolved.first_index
    if first == resolved.first_index:
        return resolved.modes(count, "the file")
    # These indices are not in the file, so errors name first_index as their place.
    return _indexed(range(first, first + count), [_AN_ARGUMENT] * count, resolved)


def _spans(start: Start, count: int) -> bool:
    """Return whether a remark names a range of exactly this many modes."""
    if start.first is None or start.last is None:
        return False
    return start.last - start.first + 1 == count


def _check_first_index(first_index: int, start: Start, count: int) -> None:
    """Raise if the user's `first_index` contradicts a stated range of `count` modes, as "Z4-Z9"."""
    # A range from 0 or 1 may only count the numbers, so it contradicts nothing.
    if start.is_stated and _spans(start, count) and start.first not in (0, 1, first_index):
        raise ValueError(f"first_index={first_index} contradicts the file: {start.quote}.")


def _first_by_a_remark(record: Record, start: Start, pistons_index: int) -> int:
    """Return the index of the first value of an unnumbered list, given what a remark says.

    `start` is the remark's range of modes, and `pistons_index` is the convention's first index, 0
    or 1. For a list of six values:

    - "Z4-Z9" gives 4. If it is only prose, that is a guess, and without guesses it gives piston.
    - "Z4-Z11" or "from Z4" raises, since a range that starts above 1 must have exactly six modes.
    - "Z1-Z11" or "no piston" gives piston, with a warning if the values conflict with the remark.
    """
    count = record.values.shape[-1]
    if start.first is not None and start.first > 1:
        if not _spans(start, count):
            raise ValueError(
                f"{start.quote}, but each wavefront has {count} numbers. Pass the index of the "
                "first as first_index=, and use columns= to leave out any that are not "
                "coefficients."
            )
        guess = f"{start.quote}, so the first number was taken to be mode {start.first}"
        return start.first if start.is_stated or record.notes.report_guess(guess) else pistons_index

    says_no_piston = start.first is None and record.values[..., 0].any()  # yet piston is nonzero
    may_skip_piston = start.first == 1 and pistons_index == 0  # or it merely counts from 1
    is_another_length = start.last is not None and not _spans(start, count)
    if says_no_piston or may_skip_piston or is_another_length:
        record.notes.warnings.append(
            f"{start.quote}, but the {count} numbers were read starting with piston. Pass "
            "first_index= to confirm or change that, and use columns= to leave out any that are "
            "not coefficients."
        )
    return pistons_index


def _indexed(indices: Sequence[float], places: list[str], resolved: ResolvedConvention) -> Modes:
    """Return the modes that have these indices in the convention, or raise for an invalid index.

    `places` says where each index is in the file, as in "line 7", for the errors.
    """
    first = resolved.first_index
    for index, place in zip(indices, places, strict=True):
        if index % 1 or index < first:
            message = (
                f"{place}: {index:g} is not an index in convention={resolved}, which counts in "
                f"whole numbers from {first}."
            )
            # The hint is of no use if the 0 came from first_index itself.
            if index == 0 and place != _AN_ARGUMENT:
                message += " If the file numbers the same modes from 0, pass first_index=1."
            raise ValueError(message)
    _check_unique([int(index) for index in indices], places, "index")
    # List the convention's modes up to the highest index, which raises if it has fewer, and pick.
    highest = max(indices)
    its_place = places[indices.index(highest)]
    up_to_highest = resolved.modes(int(highest) - first + 1, f"{its_place}: index {highest:g}")
    positions = [int(index) - first for index in indices]
    return Modes(up_to_highest.n[positions], up_to_highest.m[positions])


def _beside_modes(
    record: Record, modes: Modes, resolved: ResolvedConvention | None
) -> ResolvedConvention:
    """Return the convention of a record that lists the (n, m) of each value as `modes`.

    `resolved` is the convention that the file or the user gave. Any indices beside (n, m) must
    agree with it. If it is None, only the normalization is needed, and that is unit RMS unless the
    header says otherwise. Indices in Fringe order then raise, since Fringe modes usually have unit
    peak.
    """
    if resolved is not None:
        reason = _mismatch(record, modes, resolved) if record.indices else None
        if reason:
            raise ValueError(f"{reason} If the values are orthonormal, leave convention out.")
        return resolved

    def is_in_the_order(name: str) -> bool:
        return _mismatch(record, modes, ResolvedConvention.of(name)) is None

    # Noll and Fringe agree on the first few modes, so indices that fit both are not suspect.
    is_not_noll = record.indices and not is_in_the_order("noll")
    if is_not_noll and (is_in_the_order("fringe") or is_in_the_order("fringe-extended")):
        raise ValueError(
            "the indices are in Fringe order, so the modes may have unit peak. "
            "Pass convention='fringe' or Convention('fringe', normalized=True)."
        )
    return ResolvedConvention.of("ansi", record.facts.get("normalized", True))  # any ordering does


def _mismatch(record: Record, modes: Modes, resolved: ResolvedConvention) -> str | None:
    """Return why the record's indices do not give `modes` in this convention, or else None.

    The record must have indices.
    """
    try:
        differs = _indexed(record.indices or [], record.places, resolved).index != modes.index
    except ValueError as error:
        return str(error)
    if not differs.any():
        return None
    place = record.places[differs.argmax()]
    return f"{place}: the index and (n, m) disagree in convention={resolved}."


def _check_names(record: Record, modes: Modes, resolved: ResolvedConvention) -> None:
    """Raise if a mode's name contradicts its index, such as a focus that would be read as tilt."""
    # Not strict, since a file may have no names.
    for name, n, m in zip(record.names, modes.n.tolist(), modes.m.tolist(), strict=False):
        wrong_word = "sin" if m > 0 else "cos"
        # `_PHASE` finds the words "sin" and "cos". A name with both, or m = 0, proves nothing.
        if m and set(_PHASE.findall(name.casefold())) == {wrong_word}:
            raise ValueError(
                f"the file calls a mode {name!r:.40}, but it would be read as (n, m) = ({n}, {m}), "
                "and sines have m < 0. Pass the file's own convention, or correct the signs in its "
                "column of m."
            )
        # `_FAMILIES` maps a pattern such as "coma" to a test of whether (n, m) can be such a mode.
        families = [word for word in _FAMILIES if re.search(word, name, re.IGNORECASE)]
        if families and not any(_FAMILIES[word](n, m) for word in families):
            raise ValueError(
                f"the file calls a mode {name!r:.40}, but it would be read as (n, m) = ({n}, {m}) "
                f"in convention={resolved}. Pass the file's own convention, or first_index= if the "
                "list starts after piston, or the (n, m) of its modes as the convention."
            )


def _check_unique(labels: list[Any], places: list[str], kind: str) -> None:
    """Raise if a mode is listed twice.

    `labels` are indices or pairs (n, m), `places` says where each is in the file, and `kind` is
    what the error calls them.
    """
    seen: dict[Any, str] = {}
    for label, place in zip(labels, places, strict=True):
        if label in seen:
            raise ValueError(
                f"{place}: {kind} {label} is repeated from {seen[label]}. List each mode once. If "
                "the table contains several wavefronts, select the rows of one with astropy.table."
            )
        seen[label] = place


# The likely units of a wavelength column without one, and the range of values for each.
_LIKELY = ((u.m, 1e-8, 1e-4), (u.um, 0.1, 30), (u.nm, 100, 3000))
_TWO_WAVELENGTHS = (
    "each phase was taken at its own wavelength, but the file also states {:g}. If the phases "
    "refer to that, convert them to lengths. If not, delete that statement."
)


def unit_size(record: Record, unit: Any, wavelength: Any) -> u.Quantity:
    """Return the length of one of the file's units, by which its values are to be multiplied.

    `unit` is the user's length or phase unit. `wavelength` is the user's length, or the unit of the
    table's own wavelengths. Either may be None. The result is a scalar, unless the values are
    phases, each at its own wavelength: then it is an array that broadcasts with the values.
    """
    unit = record.settle("unit", unit, partial(units.checked, phase=True))
    unit = unit or record.facts.get("usual_unit")  # a format's default, as µm is for .zer files
    if unit is None:
        raise ValueError("the file does not give its values' unit. Pass unit=u.nm or unit='waves'.")
    # A phase (waves, radians or degrees) needs a wavelength, which has three possible sources.
    # 1. The table lists wavelengths, but names such as "Z4 [waves @ 633 nm]" refer all to one.
    if units.is_phase(unit) and record.waves and record.waves.reference is not None:
        record.facts["wavelength"] = record.waves.reference  # which case 3 then uses
    # 2. The table lists wavelengths, and each phase is taken at its own.
    elif units.is_phase(unit) and record.waves:
        own = own_wavelengths(record.waves, wavelength, record.notes)
        stated = record.settle("wavelength", None)  # by a header or a comment
        if stated is not None and not u.allclose(own, stated, rtol=1e-3):
            record.notes.warnings.append(_TWO_WAVELENGTHS.format(stated))
        return units.size(unit, own)
    # 3. The file or the user gives a single wavelength. Lengths also come here. They need none, but
    # one that contradicts the file still raises.
    if record.waves and isinstance(wavelength, u.UnitBase):
        wavelength = None  # only the unit of the table's wavelengths, so there is nothing to check
    wavelength = record.settle("wavelength", wavelength, inputs.length_quantity)
    return units.size(unit, wavelength)


def own_wavelengths(waves: Waves, wavelength: Any, notes: Notes) -> u.Quantity:
    """Return a table's wavelengths as lengths that broadcast with its coefficients.

    `waves` has their name, their bare numbers, and their unit if the file gives one. The user's
    `wavelength` is None, or a unit to use if the file gives none, or lengths. Lengths must match
    the table's, and are returned in their place. With no unit from either side, it is guessed from
    the size of the numbers. That raises if no unit is plausible or guesses are off.
    """
    name, column, unit, check_cells, _ = waves  # `unit` is None if the file gives none
    if not np.isfinite(column).all():
        check_cells()  # raises, and names the line of the bad cell
    inputs.positive(column, f"the column {name!r}")
    if isinstance(wavelength, u.UnitBase):
        unit = unit or units.checked(wavelength, "wavelength")
    elif wavelength is not None:
        return _matching(waves, wavelength)
    if unit is None:
        # `_LIKELY` has m, µm and nm, each with the range of numbers that is plausible in it.
        likely = [
            each for each, low, high in _LIKELY if low <= column.min() <= column.max() <= high
        ]
        if not (likely and notes.may_guess):
            raise ValueError(f"the column {name!r} has no unit. Pass it: wavelength=u.um or u.nm.")
        unit = likely[0]
        notes.report_guess(
            f"the column {name!r} has no unit, and was read as with wavelength=u.{unit}"
        )
    return column << units.checked(unit, f"the unit of the column {name!r}")


def _matching(waves: Waves, wavelength: Any) -> u.Quantity:
    """Return the user's `wavelength`, and raise unless it matches the table's wavelengths.

    It may be one length, or one for each entry. A column without a unit may match in any usual one,
    and the result is in the unit that matched. The tolerance of 0.1% allows for rounding, as of
    632.8 nm to 633 nm.
    """
    name, column, unit, *_ = waves
    meters = np.ravel(inputs.positive(wavelength, "wavelength", u.m))
    # The table has one wavelength per wavefront, (wavefront, 1), or one per mode, (mode,).
    if column.ndim == 2:
        meters = meters[:, None]
    if meters.size in (1, column.size):
        possible_units = [unit] if unit else [u.um, u.nm, u.m, u.mm, u.AA]
        for each in possible_units:
            if np.allclose(column * each.to(u.m), meters, rtol=1e-3, atol=0):
                return (meters << u.m).to(each)
    raise ValueError(
        f"wavelength contradicts the file's column {name!r}, which runs from {column.min():g} "
        f"to {column.max():g}. Pass that column's unit instead: wavelength=u.um or u.nm. If "
        "the values are in waves of one other length, rename the column."
    )
