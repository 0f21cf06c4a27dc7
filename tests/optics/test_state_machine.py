"""Any sequence of assignments, edits and copies leaves an optic equal to a model of them."""

import copy
import pickle
from collections import defaultdict
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import poppy
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from numpy.testing import assert_allclose
from oracles import basis, grid, on_disk, projection, random, zernikes

import poppy_zerntx as zt
from poppy_zerntx import Pupil

ORDER, MODES = 3, 10
WAVE = poppy.Wavefront(npix=9, diam=1.37)
X, Y = grid(WAVE.shape, 1.37 / 9)
CLONES = [copy.copy, copy.deepcopy, lambda optic: pickle.loads(pickle.dumps(optic))]
REGIONS = [{}, {"obscuration": 0.1}, {"outline": "hexagon"}]
SHAPES = [*REGIONS, {"flip_x": True}, {"flip_y": True, "axis_ratio": 0.8, "axis_angle": 25}]


def one_of(*values):
    return st.sampled_from(values)


STEPS = defaultdict(list)  # for each machine, beginning with its initializer


def step(decorator=rule, only_if=None, **strategies):
    """Declare a rule or an initializer, and list it for the test that takes every rule in turn."""

    def declare(method):
        STEPS[method.__qualname__.partition(".")[0]].append((method, strategies, only_if))
        declared = decorator(**strategies)(method)
        return precondition(only_if)(declared) if only_if else declared

    return declare


def region_of(pupil):
    return {"obscuration": pupil.obscuration, "outline": pupil.outline}


def placed(radius, placement, **region):
    center = placement.get("shift_x", 0), placement.get("shift_y", 0)
    return Pupil(radius, center, placement.get("rotation", 0), **region)


def assert_applies(optic, pupils, rows, is_stop):
    """Check the OPD and the transmission against coefficients in meters, a row for each pupil."""
    opd, inside = np.zeros(X.shape), np.zeros(X.shape, bool)
    for pupil, row in zip(pupils, rows, strict=True):
        x, y = on_disk(pupil, X, Y)
        holds = (np.hypot(x, y) <= 1) & (np.hypot(x, y) >= pupil.obscuration)
        if pupil.outline == "hexagon":
            holds = np.maximum(2 * abs(y), abs(y) + 3**0.5 * abs(x)) <= 3**0.5
        opd += holds * (basis(ORDER, x, y, **region_of(pupil)) @ row).reshape(X.shape)
        inside |= holds
    assert_allclose(optic.get_opd(WAVE), opd, atol=1e-16)
    phasor = (inside | (not is_stop)) * np.exp(2j * np.pi * opd / 1e-6)
    assert_allclose(optic.get_phasor(WAVE), phasor, atol=1e-9)
    assert_allclose(optic.get_transmission(WAVE), abs(phasor))
    assert optic.aperture_stop is is_stop


PLACEMENTS = one_of(("shift_x", 0.04), ("shift_x", -0.03), ("shift_y", 0.05), ("rotation", 25))
KINDS, WAVELENGTHS = ("one", "field", "segments", "chromatic"), [0.8, 1.5, 1.1] * u.um
SEEDS, UNITS = st.integers(0, 3), one_of(u.nm, u.um)


class Transform(RuleBasedStateMachine):
    """A `ZernikeApertureTransform` whose input is a `FastZernikeWFE`."""

    @step(initialize, pupil=one_of(None, Pupil(0.5, (0.1, 0), 40, flip_x=True)))
    def create(self, pupil):
        self.input = SimpleNamespace(
            values=random(MODES), unit=u.nm, radius=1.2, region={}, placement={}, stop=False
        )
        self.size = ("scale", 0.5)
        self.center = self.angle = self.shape = self.output_radius = self.stop = None
        self.diameter, self.placement, self.removed = None, {}, ()
        self.recenter = self.extrapolate = True
        self.optic = zt.ZernikeApertureTransform(self.new_input(), scale=0.5, extrapolate=True)
        if pupil:
            self.assign_pupil(0.5, (0.1, 0), 40, {"flip_x": True})

    def new_input(self):
        model = self.input
        return zt.FastZernikeWFE(
            orthonormal_coefficients=model.values * model.unit,
            radius=100 * model.radius * u.cm,
            aperture_stop=model.stop,
            **model.region,
            **model.placement,
        )

    @property
    def input_pupil(self):
        return placed(self.input.radius, self.input.placement, **self.input.region)

    @property
    def output_pupil(self):
        kind, size = self.size
        radius = size * self.input.radius if kind == "scale" else size
        center = self.input_pupil.center.value if self.center is None else self.center
        shape = self.shape
        if shape is None:  # a circle, in which a concentric obscuration keeps its size
            is_concentric = np.array_equal(center, self.input_pupil.center.value)
            inner = self.input_pupil.obscuration * self.input.radius
            shape = {"obscuration": is_concentric * inner / radius}
        return Pupil(radius, center, self.angle or 0, **shape)

    @step(
        radius=one_of(0.45, 0.6),
        center=one_of((0, 0), (0.1, -0.2)),
        angle=one_of(0, 40, -75),
        shape=one_of(*SHAPES),
    )
    def assign_pupil(self, radius, center, angle, shape):
        pupil = Pupil(radius, center, angle, **shape)
        if not self.recenter and (pupil.flip_x or pupil.flip_y):
            with pytest.raises(ValueError, match="flipped"):
                self.optic.pupil = pupil
            return
        self.optic.pupil = pupil
        self.size, self.center, self.angle, self.shape = ("radius", radius), center, angle, shape

    @step(scale=one_of(0.4, 0.5))
    def assign_scale(self, scale):
        self.optic.scale = scale
        self.size = "scale", scale

    @step(radius=one_of(0.45, 0.55))
    def assign_radius(self, radius):
        if self.output_radius:
            with pytest.warns(zt.ZernikeWarning, match="While output_radius"):
                self.optic.radius = radius
        else:
            self.optic.radius = 1000 * radius * u.mm
        self.size = "radius", radius

    @step(center=one_of((0.15, 0.1), (-0.2, 0.07)))
    def assign_center(self, center):
        self.optic.center = self.center = center

    @step(angle=one_of(15, -110))
    def assign_angle(self, angle):
        self.optic.angle = np.radians(angle) * u.rad
        self.angle = angle

    @step(choice=one_of((None, ()), (3, (1, 2, 3)), ([7, 4], (4, 7))))
    def assign_remove(self, choice):
        self.optic.remove, self.removed = choice

    @step(stop=one_of(True, False, None), diameter=one_of(1.5, 3))
    def assign_stop_and_grid(self, stop, diameter):
        self.optic.aperture_stop = self.stop = stop
        self.optic.pupil_diam = self.diameter = diameter

    @step(choice=st.one_of(PLACEMENTS, one_of(("output_radius", 0.52), ("output_radius", 0.61))))
    def position_the_result(self, choice):
        name, value = choice
        if not self.recenter:
            with pytest.raises(ValueError, match="recenter=False"):
                setattr(self.optic, name, value)
            return
        setattr(self.optic, name, value)
        if name == "output_radius":
            self.output_radius = value
        else:
            self.placement[name] = value

    @step()
    def toggle_recenter(self):
        pupil = self.output_pupil
        if self.placement or self.output_radius or pupil.flip_x or pupil.flip_y:
            with pytest.raises(ValueError, match="recenter=False"):
                self.optic.recenter = False
            for name in self.placement:
                delattr(self.optic, name)
            self.placement = {}
            self.optic.output_radius = self.output_radius = None
        else:
            self.optic.recenter = self.recenter = not self.recenter

    @step(only_if=lambda self: not self.input_pupil.obscuration)
    def toggle_extrapolate(self):
        self.optic.extrapolate = self.extrapolate = not self.extrapolate
        if not self.extrapolate:
            with pytest.raises(zt.PupilOverflowError):
                self.optic.center = 5, 0

    @step()
    def edit_copies(self):
        self.optic.center[0] = 1 * u.m
        self.optic.orthonormal_coefficients[:] = 0
        self.optic.source.radius[...] = 9 * u.m

    @step(is_augmented=st.booleans())
    def step_the_center(self, is_augmented):
        self.center = tuple(self.output_pupil.center.value + np.array([0.01, 0]))
        if is_augmented:
            self.optic.center += (1, 0) * u.cm
        else:
            center = self.optic.center
            center[0] += 1 * u.cm
            self.optic.center = center

    @step(seed=SEEDS)
    def assign_input_coefficients(self, seed):
        self.input.values = random(MODES, seed)
        self.optic.source.orthonormal_coefficients = self.input.values * self.input.unit

    @step()
    def change_only_the_input_unit(self):
        self.input.unit = u.um if self.input.unit == u.nm else u.nm
        self.optic.source.orthonormal_coefficients = self.input.values * self.input.unit

    @step(index=one_of(1, 3, 8))
    def edit_an_input_coefficient(self, index):
        self.optic.source.coefficients[index] += 2 * self.input.unit
        change = projection(ORDER, Pupil(1), Pupil(1, **self.input.region))[:, index]
        self.input.values = self.input.values + 2 * change

    @step(region=one_of(*REGIONS))
    def replace_only_the_input_shape(self, region):
        if "obscuration" in region:
            self.optic.extrapolate = self.extrapolate = True
        self.input.values = self.optic.source.orthonormal_coefficients.value  # to the last bit
        self.input.region = region
        self.optic.source = self.new_input()

    @step(radius=one_of(1.2, 1.4), stop=st.booleans())
    def resize_the_input(self, radius, stop):
        self.optic.source.radius = 100 * radius * u.cm
        self.optic.source.aperture_stop = stop
        self.input.radius, self.input.stop = radius, stop

    @step(choice=PLACEMENTS)
    def position_the_input(self, choice):
        setattr(self.optic.source, *choice)
        self.input.placement.update([choice])

    @step(clone=one_of(*CLONES))
    def continue_with_a_copy(self, clone):
        original, self.optic = self.optic, clone(self.optic)
        original.remove, original.aperture_stop = 9, True

    @invariant()
    def matches_the_model(self):
        optic, pupil, model = self.optic, self.output_pupil, self.input
        matrix = projection(ORDER, self.input_pupil, pupil)
        matrix[np.array(self.removed, int) - 1] = 0
        expected = matrix @ model.values * model.unit
        assert optic.orthonormal_coefficients.unit == model.unit
        assert_allclose(optic.orthonormal_coefficients.value, expected.value, atol=1e-11)
        assert_allclose(optic.matrix, matrix, atol=1e-11)
        to_circle = projection(ORDER, Pupil(1, **region_of(pupil)), Pupil(1))
        assert_allclose(optic.coefficients.value, to_circle @ expected.value, atol=1e-10)

        radius = self.output_radius or pupil.radius.value
        assert optic.radius.to_value(u.m) == pytest.approx(radius)
        assert optic.scale == pytest.approx(pupil.radius.value / model.radius)
        assert_allclose(optic.center, pupil.center)
        assert_allclose(optic.angle, pupil.angle)
        assert (optic.pupil.flip_x, optic.pupil.axis_ratio) == (pupil.flip_x, pupil.axis_ratio)
        assert (optic.obscuration, optic.outline) == (
            pytest.approx(pupil.obscuration),
            pupil.outline,
        )
        assert optic.output_radius == (self.output_radius and self.output_radius * u.m)
        assert optic.remove == self.removed
        assert (optic.recenter, optic.extrapolate) == (self.recenter, self.extrapolate)

        in_beam = placed(radius, self.placement, **region_of(pupil)) if self.recenter else pupil
        assert getattr(optic, "shift_x", 0) == pytest.approx(in_beam.center[0].value)
        width = 2 * (radius + abs(in_beam.center.value).max())
        assert optic.pupil_diam.value == pytest.approx(self.diameter or width)
        is_stop = model.stop if self.stop is None else self.stop
        assert_applies(optic, [in_beam], [expected.to_value(u.m)], is_stop)


class Fixed(RuleBasedStateMachine):
    """The optics that hold their own coefficients. The model is a table with three rows."""

    SEGMENTS = [(0.35, 0.02), (-0.3, 0.3), (-0.28, -0.33)]  # noqa: RUF012

    @step(initialize, kind=one_of(*KINDS), region=one_of(*REGIONS))
    def create(self, kind, region):
        self.kind, self.region, self.placement = kind, region, {}
        self.table = random(3 * MODES).reshape(3, MODES) * u.nm
        self.radius, self.position, self.stop, self.diameter = 0.6, (0, 0), False, None
        if kind == "one":
            self.optic = zt.FastZernikeWFE(
                orthonormal_coefficients=self.table[0], radius=60 * u.cm, **region
            )
        elif kind == "field":
            self.optic = zt.FieldWFE(self.table, Pupil(0.6, **region), 2 * u.mm)
        elif kind == "chromatic":
            entries = [
                zt.FastZernikeWFE(orthonormal_coefficients=row, radius=0.6, **region)
                for row in self.table
            ]
            self.optic, self.extrapolate = zt.ChromaticWFE(entries, WAVELENGTHS), False
        else:
            self.optic = zt.SegmentedWFE(Pupil(0.3, self.SEGMENTS, 10, **region), self.table)

    @step(only_if=lambda self: self.kind == "chromatic", extrapolate=st.booleans())
    def assign_to_a_chromatic_optic(self, extrapolate):
        self.optic.extrapolate = self.extrapolate = extrapolate
        self.optic.wavelengths[0] = 9 * u.um  # a copy
        with pytest.raises(AttributeError, match="Create a new ChromaticWFE"):
            self.optic.orthonormal_coefficients = self.table[0]

    @step(only_if=lambda self: self.kind != "chromatic", seed=SEEDS, unit=UNITS)
    def assign_coefficients(self, seed, unit):
        self.table = random(3 * MODES, seed).reshape(3, MODES) * unit
        array = self.table.copy()
        name = "field_coefficients" if self.kind == "field" else "orthonormal_coefficients"
        setattr(self.optic, name, array[0] if self.kind == "one" else array)
        array *= 0

    @step(only_if=lambda self: self.kind == "one", seed=SEEDS, is_in_place=st.booleans())
    def change_circle_coefficients(self, seed, is_in_place):
        circle = random(MODES, seed) * self.table.unit
        if is_in_place:
            self.optic.coefficients[:] = circle
        else:
            self.optic.coefficients = circle
        self.table[0] = projection(ORDER, Pupil(1), Pupil(1, **self.region)) @ circle

    @step(only_if=lambda self: self.kind == "one", factor=one_of(0.9, 1.07))
    def stretch(self, factor):
        self.optic.radius *= factor
        self.radius *= factor

    @step(only_if=lambda self: self.kind == "field", position=one_of((1, 0.5), (-0.4, 1.2)))
    def assign_field_position(self, position):
        self.optic.field_position = position * u.mm
        self.position = position

    @step(only_if=lambda self: self.kind != "segments", choice=PLACEMENTS)
    def position_in_the_beam(self, choice):
        setattr(self.optic, *choice)
        self.placement.update([choice])

    @step(stop=st.booleans(), diameter=one_of(1.5, 3))
    def assign_stop_and_grid(self, stop, diameter):
        self.optic.aperture_stop = self.stop = stop
        self.optic.pupil_diam = self.diameter = diameter

    @step(clone=one_of(*CLONES))
    def continue_with_a_copy(self, clone):
        original, self.optic = self.optic, clone(self.optic)
        if self.kind == "one":
            original.coefficients[3] = 0
            original.radius *= 2

    @step(suffix=one_of("ecsv", "fits", None))
    def rebuild_from_the_state(self, suffix):
        if suffix:
            zt.write_wfe(self.optic, f"optic.{suffix}", overwrite=True)
        self.optic = zt.read_wfe(f"optic.{suffix}") if suffix else 2 * self.optic - self.optic

    @invariant()
    def matches_the_model(self):
        pupils, rows = [placed(self.radius, self.placement, **self.region)], self.table[:1]
        if self.kind == "segments":
            pupils, rows = Pupil(0.3, self.SEGMENTS, 10, **self.region), self.table
        elif self.kind == "field":
            x, y = np.array(self.position) / 2
            rows = zernikes([(0, 0), (1, 1), (1, -1)], x, y) @ self.table
        optic = self.optic
        if self.kind == "chromatic":  # the parabola in 1/λ, at the 1 µm of the wavefront
            rows = np.ones((1, 3)) @ np.linalg.inv(np.vander(1 / WAVELENGTHS.value)) @ self.table
            assert optic.extrapolate is self.extrapolate
            optic = optic.at(WAVE.wavelength)
        own = np.atleast_2d(optic.orthonormal_coefficients.to_value(rows.unit))
        assert_allclose(own, rows.value, atol=1e-11)
        assert self.diameter in (None, self.optic.pupil_diam.value)
        assert_applies(self.optic, pupils, rows.to_value(u.m), self.stop)


pytestmark = pytest.mark.filterwarnings("ignore:The output pupil covers the input's central")
SEEDED = settings(
    max_examples=8,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # add Phase.shrink to simplify a failure, which takes minutes
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.parametrize("machine", [Transform, Fixed])
def test_the_optics_follow_the_model(machine):
    run_state_machine_as_test(machine, settings=SEEDED)


@pytest.mark.parametrize("machine", [Transform, Fixed])
@settings(SEEDED, max_examples=10)
@given(data=st.data())
def test_every_rule_in_a_random_order(machine, data):
    # Hypothesis disables many rules in each run, so a short search hardly reaches some of them.
    create, *rules = STEPS[machine.__name__]
    state = machine()
    for method, strategies, only_if in [create, *data.draw(st.permutations(2 * rules))]:
        if only_if is None or only_if(state):
            method(state, **data.draw(st.fixed_dictionaries(strategies)))
            state.matches_the_model()


@pytest.mark.parametrize("kind", KINDS)
@settings(SEEDED, max_examples=2)
@given(data=st.data())
def test_every_kind_of_fixed_optic_meets_every_rule(kind, data):
    state = Fixed()
    state.create(kind, data.draw(one_of(*REGIONS)))
    for method, strategies, only_if in data.draw(st.permutations(STEPS["Fixed"][1:])):
        if only_if is None or only_if(state):
            method(state, **data.draw(st.fixed_dictionaries(strategies)))
            state.matches_the_model()
