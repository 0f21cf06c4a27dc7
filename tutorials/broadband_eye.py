"""
A broadband PSF through a decentered stop
=========================================

The eye focuses blue light more than a diopter in front of red. Through a
decentered stop, as in a small-aperture contact lens that has slipped, that
defocus becomes a tilt which differs for each color. What does a white star
then look like?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy

import poppy_zerntx as zt

# %%
# The "chromatic eye" of Thibos et al. (1992, Appl. Opt. 31, 3594) gives the
# refractive error at each wavelength, up to a constant. We focus the eye at
# 550 nm, convert the rest to defocus on a 6 mm pupil, and add some spherical
# aberration.
RADIUS = 3 * u.mm


def diopters(wavelength: u.Quantity) -> u.Quantity:
    return -0.63346 / (wavelength.to_value(u.um) - 0.21410) / u.m


def eye_at(wavelength: u.Quantity) -> zt.FastZernikeWFE:
    error = diopters(wavelength) - diopters(550 * u.nm)
    defocus = (-error * RADIUS**2 / (4 * np.sqrt(3))).to(u.um)
    coefficients = {4: defocus, 11: 0.08 * u.um}
    return zt.FastZernikeWFE(coefficients=coefficients, radius=RADIUS)


# %%
# A ``ChromaticWFE`` interpolates between a few such wavefronts. A table from
# a ray tracer would do as well, and ``read_wfe`` reads one directly.
table = np.linspace(450, 650, 5) * u.nm
eye = zt.ChromaticWFE([eye_at(each) for each in table], table, name="Eye")
zt.plot_wfe(eye)

# %%
# The stop is 1.6 mm wide, and 1.5 mm off center. The transform follows the
# wavelength of each wavefront that poppy sends through it. For comparison,
# ``at`` gives an eye that has its green wavefront at every wavelength.
band = np.linspace(450e-9, 650e-9, 21)
white = {"wavelengths": band, "weights": np.full(len(band), 1 / len(band))}


def psf(optic: poppy.OpticalElement) -> np.ndarray:
    beam = zt.ZernikeApertureTransform(
        optic, radius=0.8 * u.mm, center=(1.5, 0) * u.mm, aperture_stop=True
    )
    system = poppy.OpticalSystem(npix=64, oversample=1)
    system.add_pupil(beam)
    system.add_detector(pixelscale=6 * u.arcsec / u.pixel, fov_pixels=121)
    return system.calc_psf(source=white)[0].data


psfs = {"With color": psf(eye), "Ignoring color": psf(eye.at(550 * u.nm))}
peak = psfs["Ignoring color"].max()
figure, panels = plt.subplots(
    1, 2, figsize=(8.5, 3.8), sharey=True, layout="constrained"
)
style = {"cmap": "gist_heat", "vmax": 1, "extent": [-6.05, 6.05] * 2}
for ax, (title, image) in zip(panels, psfs.items(), strict=True):
    shown = ax.imshow(image / peak, origin="lower", **style)
    ax.set(title=title, xlabel="x [arcmin]")
panels[0].set_ylabel("y [arcmin]")
figure.colorbar(shown, ax=panels, label="Relative intensity")

# %%
# The star becomes a short spectrum. Its length is the decenter times the
# change in refractive error, and a model that ignores color overestimates the
# peak several times.
length = 1.5 * u.mm * (diopters(table[-1]) - diopters(table[0])) * u.rad
print(f"The spectrum is {length.to(u.arcmin):.1f} long")
ratio = peak / psfs["With color"].max()
print(f"Ignoring color makes the peak {ratio:.1f} times too high")
plt.show()
