"""
Tolerances for pupil shear and rotation
=======================================

A corrector plate cancels a telescope's aberrations as long as it is aligned
with the telescope's pupil. How far may it be decentered or rotated before the
Strehl ratio falls below 0.8? And what error do several small misalignments
give together?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from astropy.table import QTable
from matplotlib.colors import LogNorm

import poppy_zerntx as zt

# %%
# The mirror is 2.4 m across, and a 2.2 m stop leaves a margin for shear. The
# corrector cancels the wavefront over the stop when everything is aligned.
WAVELENGTH, STOP = 633 * u.nm, 1.1 * u.m
coefficients = [0, 0, 0, 0, 120, -150, 90, 60, 110, 0, 260, 0, 40, 50] * u.nm
telescope = poppy.ZernikeWFE(
    "telescope", coefficients=coefficients, radius=1.2 * u.m
)

corrector = -zt.scale_pupil(telescope, STOP)

# %%
# We build the system once. Assigning a new ``pupil`` to the
# ``ZernikeApertureTransform`` changes which part of the telescope's wavefront
# passes the stop.
beam = poppy.ZernikeApertureTransform(
    telescope, radius=STOP, aperture_stop=True
)
system = poppy.OpticalSystem(npix=128, oversample=1)
system.add_pupil(beam)
system.add_pupil(corrector)
system.add_detector(pixelscale=0.005 * u.arcsec / u.pixel, fov_pixels=101)


def psf(pupil: zt.Pupil) -> np.ndarray:
    beam.pupil = pupil
    return system.calc_psf(WAVELENGTH)[0].data


perfect = psf(zt.Pupil(STOP)).max()

# %%
# Shear converts spherical aberration into coma, so the first ring brightens on
# one side. Rotation does not affect spherical aberration, but leaves residual
# astigmatism and trefoil.
cases = {
    "aligned": zt.Pupil(STOP),
    "sheared by 6 cm": zt.Pupil(STOP, center=(6, 0) * u.cm),
    "rotated by 8°": zt.Pupil(STOP, angle=8),
}
figure, panels = plt.subplots(
    1, 3, figsize=(10, 3.4), sharey=True, layout="constrained"
)
style = {
    "norm": LogNorm(1e-4, 1),
    "cmap": "gist_heat",
    "extent": [-0.2525, 0.2525] * 2,
}
for ax, (title, pupil) in zip(panels, cases.items(), strict=True):
    image = ax.imshow(psf(pupil) / perfect, origin="lower", **style)
    ax.set(title=title, xlabel="x [arcsec]")
panels[0].set_ylabel("y [arcsec]")
figure.colorbar(
    image, ax=panels, label="Intensity relative to the perfect peak"
)

# %%
# A batch of pupils gives the whole tolerance curve in one call, with no
# propagation. The Maréchal approximation needs only the residual coefficients
# without piston and tilt. It agrees well with poppy's PSFs down to a Strehl
# ratio of about 0.7.
shears, angles = np.linspace(0, 8, 81) * u.cm, np.linspace(0, 12, 81) * u.deg
sweeps = {
    "Shear": (shears, zt.Pupil(STOP, center=shears[:, None] * [1, 0])),
    "Rotation": (angles, zt.Pupil(STOP, angle=angles)),
}
_, panels = plt.subplots(
    1, 2, figsize=(9, 3.5), sharey=True, layout="constrained"
)
for ax, (name, (amounts, pupils)) in zip(panels, sweeps.items(), strict=True):
    residual = (
        zt.transform_coefficients(coefficients, zt.Pupil(1.2), pupils)
        + corrector.coefficients
    )
    phase = 2 * np.pi * (residual[:, 3:] / WAVELENGTH).to_value(u.one)
    strehl = np.exp(-np.sum(phase**2, axis=1))
    print(f"{name} tolerance: {amounts[strehl > 0.8].max():.1f}")

    peaks = [psf(pupil).max() / perfect for pupil in pupils[::10]]
    ax.plot(amounts.value, strehl, label="from the coefficients")
    ax.plot(amounts[::10].value, peaks, "o", label="from poppy's PSF")
    ax.axhline(0.8, color="0.6", linestyle=":")
    ax.set_xlabel(f"{name} [{amounts.unit}]")
panels[0].set_ylabel("Strehl ratio")
panels[0].legend()

# %%
# A tolerance budget
# ------------------
#
# For small errors, the residual is linear in each of them.
# ``transform_jacobian`` gives the exact derivatives of the coefficients, per
# meter of radius, x and y, and per degree of rotation. We multiply each by the
# standard deviation of that error. A magnification error of 0.5% means that
# the stop is filled by a part of the mirror whose radius is off by 0.5%.
errors = {
    "magnification 0.5%": 0.005 * STOP.to_value(u.m),
    "shear x 5 mm": 0.005,
    "shear y 8 mm": 0.008,
    "rotation 0.5°": 0.5,
}
sigmas = np.array(list(errors.values()))
jacobian = zt.transform_jacobian(coefficients, zt.Pupil(1.2), zt.Pupil(STOP))
sensitivity = (jacobian * sigmas)[3:]  # without piston and tilt

table = QTable(zt.to_table(corrector)["index", "name"][3:])
for name, column in zip(errors, sensitivity.T, strict=True):
    table[name] = column.round(2) + 0 * u.nm  # adding zero turns -0 into 0
table.pprint_all()

# %%
# The modes are orthonormal and the errors are independent, so both add in
# quadrature.
budget = np.linalg.norm(sensitivity, axis=0)
for name, rms in zip(errors, budget, strict=True):
    print(f"{name:20} {rms:5.2f}")
print(f"{'total':20} {np.linalg.norm(budget):5.2f}")

# %%
# A batch of random pupils checks the budget with exact transforms.
dr, x, y, angle = (sigmas * np.random.default_rng(2).normal(size=(5000, 4))).T
pupils = zt.Pupil(STOP + dr * u.m, np.c_[x, y], angle)
residuals = (
    zt.transform_coefficients(coefficients, zt.Pupil(1.2), pupils)
    + corrector.coefficients
)
monte_carlo = np.sqrt(np.mean(np.sum(residuals[:, 3:] ** 2, axis=1)))
print(f"{'5000 random pupils':20} {monte_carlo:5.2f}")

# %%
# To model magnification with *optics*, pass ``output_radius``. Without it, a
# transform to a larger radius only shows more of the same wavefront, at its
# true size. The two optics then agree wherever they overlap, and their
# difference is zero. ``output_radius`` shrinks the larger pupil onto the stop,
# as a relay with the wrong magnification does.
larger = zt.transform_wfe(telescope, radius=1.005 * STOP)
magnified = zt.transform_wfe(
    telescope, radius=1.005 * STOP, output_radius=STOP
)
print(f"Without output_radius: {(larger + corrector).rms(remove=3):.2f}")
print(f"With output_radius:    {(magnified + corrector).rms(remove=3):.2f}")

# %%
# Shearing a Lyot stop
# --------------------
#
# A mask has no coefficients, so it goes through ``ApertureTransform``. This
# Lyot stop is an array that just covers the telescope's spiders, on the same
# 128 pixels as the system.
PIXEL = 2.4 * u.m / 128
spiders = poppy.SecondaryObscuration(secondary_radius=0.3, support_width=0.04)
shadow = poppy.SecondaryObscuration(secondary_radius=0.45, support_width=0.04)
lyot_stop = poppy.CompoundAnalyticOptic(
    [poppy.CircularAperture(radius=1), shadow]
)
mask = poppy.ArrayOpticalElement(
    transmission=lyot_stop.sample(npix=128, grid_size=2.4),
    pixelscale=PIXEL / u.pixel,
)
sheared = zt.ApertureTransform(mask, radius=1.2)

coronagraph = poppy.OpticalSystem(npix=128, oversample=4)
coronagraph.add_pupil(poppy.CircularAperture(radius=1.2))
coronagraph.add_pupil(spiders)
coronagraph.add_image(poppy.CircularOcculter(radius=0.35))
coronagraph.add_pupil(sheared)
coronagraph.add_detector(pixelscale=0.025, fov_arcsec=3)

# %%
# Each pixel has the mask's average over its area, so the leak changes smoothly
# with the shear. ``supersample=1`` takes the center of each pixel instead, and
# finds no sensitivity until the mask jumps by a whole pixel. The slight dip is
# the light that gray edges scatter beyond the grid, and more pixels reduce it.
fractions = np.linspace(0, 1, 12)
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
leaks = {None: [], 1: []}
for supersample, leak in leaks.items():
    sheared.supersample = supersample
    for fraction in fractions:
        sheared.shift_x = fraction * PIXEL
        leak.append(100 * coronagraph.calc_psf(WAVELENGTH)[0].data.sum())
    ax.plot(fractions, leak, "o-", label=f"supersample={supersample}")
ax.set(xlabel="Shear of the stop [pixels]", ylabel="Starlight that leaks [%]")
ax.legend()
plt.show()
