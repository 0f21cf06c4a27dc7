"""
From a measured map to a PSF
============================

An interferometer measures a telescope behind its secondary and three struts.
What are its Zernike terms, and what would a smaller, unobstructed beam see?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
from matplotlib.colors import LogNorm

import poppy_zerntx as zt

# %%
# The measurement is made up: eleven terms, a ripple from polishing and 5 nm of
# noise, with NaN in the shadows. A FITS file's name would do in its place.
terms = [0, 0, 0, 35, -22, 41, 18, -27, 9, 12, 48] * u.nm
truth = poppy.ZernikeWFE(coefficients=terms, radius=1.2 * u.m)
shadows = poppy.SecondaryObscuration(
    secondary_radius=0.35, n_supports=3, support_width=0.05
)
aperture = poppy.CompoundAnalyticOptic(
    [poppy.CircularAperture(radius=1.2, gray_pixel=False), shadows]
)
wave = poppy.Wavefront(npix=256, diam=2.4 * u.m)
ripple = 4 * np.cos(40 * np.hypot(*wave.coordinates()))
noise = np.random.default_rng(0).normal(0, 5, wave.shape)
opd = (truth.get_opd(wave) * u.m).to(u.nm) + (ripple + noise) * u.nm
opd[aperture.get_transmission(wave) == 0] = np.nan

# %%
# The residual shows what the terms cannot hold: the ripple and the noise.
fit = zt.fit_wfe(opd, zt.Pupil(1.2 * u.m), 11, pixelscale=wave.pixelscale)
zt.plot_wfe(fit)

# %%
# The error bars assume that the residual is independent noise. The ripple is
# not, and it biases the round terms by more than their error bars.
table = zt.to_table(fit.wfe)["index", "name", "value"]
table["error"] = np.sqrt(np.diag(fit.covariance)).round(2)
table["truth"] = terms
print(table)

# %%
# Circle terms also describe the shadows, so the RMS that matters is the one
# over the real aperture.
print(f"RMS over the disk:     {fit.wfe.rms():.1f}")
print(f"RMS over the aperture: {fit.wfe.rms(aperture=aperture):.1f}")

# %%
# The fit is an optic like any other. Behind the aperture it gives the
# telescope's PSF, and a patch between two struts gives that of a clear beam.
patch = zt.Pupil(0.38 * u.m, center=(-0.78, 0) * u.m)
beam = zt.transform_wfe(fit.wfe, patch, aperture_stop=True)
cases = {"Telescope": [aperture, fit.wfe], "Clear patch": [beam]}

figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.7), layout="constrained")
style = {"norm": LogNorm(1e-4, 1), "cmap": "gist_heat", "origin": "lower"}
for ax, (title, optics) in zip(panels, cases.items(), strict=True):
    system = poppy.OpticalSystem(npix=256)
    for optic in optics:
        system.add_pupil(optic)
    system.add_detector(pixelscale=0.02, fov_arcsec=1.6)
    psf = system.calc_psf(633 * u.nm)[0].data
    image = ax.imshow(psf / psf.max(), extent=[-0.8, 0.8] * 2, **style)
    ax.set(title=title, xlabel="x [arcsec]", ylabel="y [arcsec]")
figure.colorbar(image, ax=panels, label="Intensity over the peak")
plt.show()
