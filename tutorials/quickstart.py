"""
Quickstart: one beam through a telescope
========================================

A 2.4 m telescope has a known wavefront error. An instrument uses only a 1 m
patch of the mirror, off the axis and turned by 30°. What does it see?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import poppy
from matplotlib.colors import LogNorm

import poppy_zerntx as zt

# %%
# The telescope is an ordinary poppy optic, with Noll's Z1 to Z11. The result
# will be the system's only pupil, so it must be a stop as well.
terms = [0, 0, 0, 35, -22, 41, 18, -27, 9, 12, 48] * u.nm
telescope = poppy.ZernikeWFE(coefficients=terms, radius=1.2 * u.m)

patch = zt.Pupil(0.5 * u.m, center=(0.55, 0.3) * u.m, angle=30 * u.deg)
beam = zt.transform_wfe(telescope, patch, aperture_stop=True)

# %%
# Most of the spherical aberration has become tilt, defocus, astigmatism and
# coma.
table = zt.to_table(telescope)
table.rename_column("value", "Before")
table["After"] = beam.coefficients[: len(table)]
table["Before"].info.format = table["After"].info.format = ".1f"
print(table)

# %%
# The right-hand map is the outlined part of the left-hand one, turned so that
# x′ points right.
zt.plot_transform(telescope, patch)

# %%
# The result is a ``ZernikeWFE`` as well, so poppy propagates it. Expect an
# Airy pattern, with its first ring broken up by astigmatism and coma.
system = poppy.OpticalSystem(npix=256)
system.add_pupil(beam)
system.add_detector(pixelscale=0.02 * u.arcsec / u.pixel, fov_arcsec=1.2)
psf = system.calc_psf(500 * u.nm)[0].data
print(f"{beam.rms():.1f} RMS. The PSF holds {psf.sum():.1%} of the light.")

_, ax = plt.subplots(figsize=(5.6, 4.2), layout="constrained")
style = {"norm": LogNorm(1e-4, 1), "cmap": "gist_heat", "origin": "lower"}
image = ax.imshow(psf / psf.max(), extent=[-0.6, 0.6] * 2, **style)
ax.set(title="The PSF at 500 nm", xlabel="x [arcsec]", ylabel="y [arcsec]")
plt.colorbar(image, label="Intensity over the peak")
plt.show()
