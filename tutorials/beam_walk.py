"""
Beam walk across a fold mirror
==============================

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
# We simulate a 100 mm mirror whose heights have an RMS of 5 nm, and a power
# spectrum that falls as the frequency to the power of -2.5. It ends at periods
# of 1 mm. For a real mirror, use ``zt.read_map``.
NPIX, PIXEL, MIRROR = 800, 0.125 * u.mm, zt.Pupil(50 * u.mm)
steps = np.fft.fftfreq(NPIX, PIXEL.value)
frequency = np.hypot(steps, steps[:, None])  # cycles per mm
frequency[0, 0] = np.inf  # no piston
amplitude = frequency**-1.25 * (frequency < 1)
noise = np.random.default_rng(3).normal(size=(NPIX, NPIX))
heights = np.fft.ifft2(amplitude * np.fft.fft2(noise)).real
heights *= 5e-9 / heights.std()

# %%
# At an angle of incidence i, a height h changes the path by 2h cos i.
cos = np.cos(np.radians(45))
disk = poppy.CircularAperture(radius=MIRROR.radius, gray_pixel=False)
mirror = poppy.ArrayOpticalElement(
    opd=2 * cos * heights,
    transmission=disk.sample(npix=NPIX, grid_size=NPIX * PIXEL),
    pixelscale=PIXEL / u.pixel,
    name="Fold mirror",
)

# %%
# The incidence angle lengthens everything in the plane of incidence, here
# along x, by 1/cos i. The round beam covers an ellipse 28 mm long, and a walk
# of 1 mm along x moves that ellipse by 1.41 mm. ``output_radius`` maps the
# ellipse back onto the round beam.
RADIUS = 10 * u.mm


def footprint(x: float = 0, y: float = 0) -> zt.Pupil:
    """Return the footprint of a beam that has walked by (x, y) mm."""
    center = (12 + x / cos, 9 + y) * u.mm
    return zt.Pupil(RADIUS / cos, center, axis_ratio=cos)


in_the_beam = {"output_radius": RADIUS, "aperture_stop": True}
beam = zt.ApertureTransform(mirror, footprint(), **in_the_beam)
zt.plot_transform(beam)

# %%
# For comparison, we fit the whole mirror up to three radial orders, and
# transform each fit exactly. Passing the fit itself would warn that its
# residual holds most of what this footprint sees. ``fit.wfe`` accepts that.
optics = {"the map": beam}
for order in (8, 20, 40):
    fit = zt.fit_wfe(mirror, MIRROR, (order + 1) * (order + 2) // 2)
    optics[f"a fit to order {order}"] = zt.ZernikeApertureTransform(
        fit.wfe, footprint(), **in_the_beam
    )

# %%
# Both kinds of optic move when we assign their ``pupil``. We sample the OPD
# before and after the walk, and take the RMS of the difference without piston.
grid = {"npix": 160, "grid_size": 2 * RADIUS}
is_inside = beam.sample(**grid) > 0


def change(optic: poppy.OpticalElement, x: float = 0, y: float = 0) -> float:
    """Return the RMS change in nm, for a walk of (x, y) mm."""
    optic.pupil = footprint()
    before = optic.sample(what="opd", **grid)
    optic.pupil = footprint(x, y)
    after = optic.sample(what="opd", **grid)
    return 1e9 * np.std((after - before)[is_inside])


walks = np.geomspace(0.01, 10, 16)
_, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
for name, optic in optics.items():
    ax.loglog(walks, [change(optic, x=x) for x in walks], label=f"from {name}")
    print(f"For 0.1 mm along x, {name} gives {change(optic, x=0.1):.3f} nm")
across = [change(beam, y=y) for y in walks]
ax.loglog(walks, across, "C0--", label="from the map, along y")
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
ratio = change(beam, x=0.01) / change(beam, y=0.01)
print(f"Along x, the change is {ratio:.2f} times that along y")
plt.show()
