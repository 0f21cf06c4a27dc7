"""
Beam walk across fold mirrors
=============================

A 20 mm beam meets a flat mirror at 45°. When the pointing drifts, the beam
walks across the mirror, and samples another part of its polishing errors. How
much does the wavefront change? A coronagraph can correct a static error, but
not this change.

The answer depends on structure that is finer than a Zernike fit of the mirror
holds, so this tutorial uses ``ApertureTransform`` on the map itself.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy

import poppy_zerntx as zt

# %%
# We simulate 100 mm mirrors whose heights have an RMS of 5 nm, and a power
# spectrum that falls as the frequency to the power of -2.5. It ends at periods
# of 1 mm. For a real mirror, use ``zt.read_map``.
NPIX, PIXEL, MIRROR = 800, 0.125 * u.mm, zt.Pupil(50 * u.mm)


def polished_mirror(name: str, seed: int) -> poppy.ArrayOpticalElement:
    steps = np.fft.fftfreq(NPIX, PIXEL.value)
    frequency = np.hypot(steps, steps[:, None])  # cycles per mm
    frequency[0, 0] = np.inf  # no piston
    amplitude = frequency**-1.25 * (frequency < 1)
    noise = np.random.default_rng(seed).normal(size=(NPIX, NPIX))
    heights = np.fft.ifft2(amplitude * np.fft.fft2(noise)).real
    disk = poppy.CircularAperture(radius=MIRROR.radius, gray_pixel=False)
    return poppy.ArrayOpticalElement(
        opd=5e-9 * heights / heights.std(),
        transmission=disk.sample(npix=NPIX, grid_size=NPIX * PIXEL),
        pixelscale=PIXEL / u.pixel,
        name=name,
    )


mirror = polished_mirror("Fold 1", seed=3)

# %%
# At an angle of incidence i, the round beam covers an ellipse that is longer
# by 1/cos i, here along x, and a height h changes the path by 2h cos i.
# ``output_radius`` maps the ellipse back onto the round beam.
RADIUS, FACTOR = 10 * u.mm, 2 * np.cos(45 * u.deg)


def footprint(x: float = 0, y: float = 0) -> zt.Pupil:
    """Return the footprint of a beam that has walked by (x, y) mm."""
    beam = zt.Pupil(RADIUS, center=(8.5 + x, 9 + y) * u.mm)
    return zt.beam_footprint(beam, 0, incidence=45)


def from_the_map(pupil: zt.Pupil) -> zt.ApertureTransform:
    return FACTOR * zt.ApertureTransform(mirror, pupil, output_radius=RADIUS)


zt.plot_transform(zt.ApertureTransform(mirror, footprint()))

# %%
# The change is the difference of the wavefronts before and after the walk.
before = from_the_map(footprint())
walks = np.geomspace(0.01, 10, 10)
along = [(from_the_map(footprint(x=x)) - before).rms().value for x in walks]
across = [(from_the_map(footprint(y=y)) - before).rms().value for y in walks]
_, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
ax.loglog(walks, along, label="from the map")
ax.loglog(walks, across, "C0--", label="from the map, along y")

# For comparison, we fit the whole mirror up to three radial orders. Passing
# the fit itself would warn that its residual holds most of what this footprint
# sees, and ``fit.wfe`` accepts that.
for order in (8, 20, 40):
    fit = zt.fit_wfe(mirror, MIRROR, (order + 1) * (order + 2) // 2)
    first, *others = (
        FACTOR * zt.transform_wfe(fit.wfe, footprint(x), output_radius=RADIUS)
        for x in (0, *walks)
    )
    changes = [(after - first).rms().to_value(u.nm) for after in others]
    ax.loglog(walks, changes, label=f"from a fit to order {order}")
    print(f"For 0.1 mm along x, order {order} gives {changes[3]:.3f} nm")
print(f"For 0.1 mm along x, the map gives {along[3]:.3f} nm")
ax.set(xlabel="Walk of the beam along x [mm]", ylabel="RMS change [nm]")
ax.legend()

# %%
# A small walk measures the slope of the surface, and the slope is dominated by
# the finest structure. Even 861 modes therefore give only a fraction of the
# change. The fits approach the map only when the walk is as long as the
# periods that they hold.
#
# A walk in the plane of incidence covers more of the mirror than the same walk
# across it, so it changes the wavefront about 1/cos i = 1.41 times as much.
print(f"Along x, the change is {along[0] / across[0]:.2f} times that along y")

# %%
# Two folds in different planes
# -----------------------------
#
# The first fold is now 0.5 m behind the pupil. The second is 1.2 m behind it,
# and deflects the beam along y. Their errors add in the beam, and both
# footprints walk as the field angle changes.
#
# Each map must be in the axes of the incident beam, tilted with the mirror.
# Those axes are mirrored at each fold. If your maps have other axes, trace
# three rays to each mirror, and use ``Pupil.from_points``.
folds = [(mirror, -0.5, 0), (polished_mirror("Fold 2", seed=4), -1.2, 90)]


def train(field_angle: u.Quantity) -> zt.ApertureTransform:
    """Return the wavefront error of both folds at one field angle."""
    terms = []
    for heights, distance, azimuth in folds:
        pupil = zt.beam_footprint(
            zt.Pupil(RADIUS),
            distance,
            field_angle,
            incidence=45,
            azimuth=azimuth,
        )
        terms.append(
            zt.ApertureTransform(heights, pupil, output_radius=RADIUS)
        )
    return FACTOR * sum(terms)


on_axis, off_axis = train((0, 0) * u.arcmin), train((2, -1) * u.arcmin)
change = off_axis - on_axis
on_axis.name, change.name = "On axis", "Change at (2′, −1′)"
_, panels = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
zt.plot_wfe(on_axis, remove=3, axes=panels[:1])
zt.plot_wfe(change, remove=3, axes=panels[1:])
plt.show()
