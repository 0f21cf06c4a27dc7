"""
Guide stars on turbulent layers
===============================

An 8 m telescope looks through a turbulent layer at an altitude of 10 km. The
beam of each guide star crosses its own part of the layer. How well does an
off-axis star, or a laser guide star, predict the wavefront of the target?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import poppy_zerntx as zt

TELESCOPE, HEIGHT = zt.Pupil(4 * u.m), 10 * u.km
R0 = 0.5 * u.m  # of this layer, at 500 nm

# %%
# The meta-pupil contains the beams of the whole field. We draw one random
# layer on it, up to radial order 20, from the covariance of Kolmogorov
# turbulence. Piston has no variance in that matrix, so it is left out of the
# factorization.
layer = zt.meta_pupil(TELESCOPE, HEIGHT, field_radius=60 * u.arcsec)
covariance = zt.turbulence_covariance(231, layer, r0=R0)
factor = np.linalg.cholesky(covariance[1:, 1:].value)
rng = np.random.default_rng(4)
coefficients = np.r_[0, factor @ rng.normal(size=230)] * u.nm
screen = zt.FastZernikeWFE("10 km", coefficients, layer.radius)

# %%
# Five laser guide stars at 90 km have conical beams, so their footprints are
# smaller than the telescope. We remove piston and tilt, which a laser cannot
# measure. The footprints overlap, so the plot shows them side by side.
around = np.radians(90 + 72 * np.arange(5))
stars = 60 * np.c_[np.cos(around), np.sin(around)] * u.arcsec
lasers = zt.beam_footprint(TELESCOPE, HEIGHT, stars, source_height=90 * u.km)
zt.plot_transform(screen, lasers, remove=3)

# %%
# Anisoplanatism
# --------------
#
# If we correct the target with the wavefront of a guide star, the error is the
# difference of the two. ``turbulence_rms`` gives its RMS with all of its
# modes, for a whole batch of footprints.
angles = np.geomspace(0.5, 60, 25) * u.arcsec
guides = zt.beam_footprint(TELESCOPE, HEIGHT, angles[:, None] * [1, 0])
exact = zt.turbulence_rms(TELESCOPE, guides, r0=R0)


# %%
# We could instead transform a layer of finite order to both beams, and
# subtract the two matrices. That is exact for the polynomial, but not for the
# atmosphere.
def difference_matrix(nterms: int, guide: zt.Pupil) -> np.ndarray:
    """Return the matrix from the layer's coefficients to the error's."""
    to_guide = zt.transform_matrix(nterms, layer, guide)
    return to_guide - zt.transform_matrix(nterms, layer, TELESCOPE)


def truncated_rms(nterms: int, guide: zt.Pupil, remove: int) -> u.Quantity:
    matrix = difference_matrix(nterms, guide)[..., remove:, :]
    of_the_layer = zt.turbulence_covariance(nterms, layer, r0=R0)
    return np.sqrt(np.sum((matrix @ of_the_layer) * matrix, axis=(-2, -1)))


ORDERS = {20: 231, 40: 861}  # the number of modes up to each radial order
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.loglog(angles.value, exact.value, "k", label="exact")
for order, nterms in ORDERS.items():
    rms = truncated_rms(nterms, guides, remove=1)
    ax.loglog(angles.value, rms.value, label=f"layer up to order {order}")
ax.set(xlabel="Guide star's angle [arcsec]", ylabel="RMS error [nm]")
ax.legend()

# %%
# Beams that are close together differ mostly in fine structure, which the
# truncated layer lacks. At 2″, the layer of order 20 gives less than a third
# of the variance.
#
# The cone effect
# ---------------
#
# A laser guide star leaves an error even on the axis, because its cone misses
# the edge of the target's beam. Truncation hides much of that too.
laser = zt.beam_footprint(TELESCOPE, HEIGHT, source_height=90 * u.km)
cone = zt.turbulence_rms(TELESCOPE, laser, r0=R0, remove=3)
print(f"Cone effect: {cone:.1f}")
for order, nterms in ORDERS.items():
    rms = truncated_rms(nterms, laser, remove=3)
    print(f"  from a layer up to order {order}: {rms:.1f}")

# %%
# Random layers confirm that the truncated figure is what a simulation with
# those modes would give. Its shortfall is not statistical noise.
layers = np.c_[np.zeros(2000), rng.normal(size=(2000, 230)) @ factor.T] * u.nm
errors = (layers @ difference_matrix(231, laser).T)[:, 3:]
rms = np.sqrt(np.mean(np.sum(errors**2, axis=1)))
print(f"  from 2000 random layers up to order 20: {rms:.1f}")

# %%
# A check of the exact figure needs no layer at all. The covariances of the two
# beams, with themselves and with each other, give random *pairs* of
# wavefronts. We compare the first 231 modes of their difference with the exact
# RMS of those modes, which is the total less what remains after removing them.
beams = TELESCOPE, laser
blocks = [
    [zt.turbulence_covariance(231, a, b, r0=R0).value for b in beams]
    for a in beams
]
pairs = rng.multivariate_normal(np.zeros(462), np.block(blocks), 2000)
errors = (pairs[:, :231] - pairs[:, 231:])[:, 3:] * u.nm
drawn = np.sqrt(np.mean(np.sum(errors**2, axis=1)))
beyond = zt.turbulence_rms(TELESCOPE, laser, r0=R0, remove=231)
print(f"Modes 4 to 231 of 2000 random pairs: {drawn:.1f}")
print(f"The same modes, exactly: {np.sqrt(cone**2 - beyond**2):.1f}")

# %%
# Correlation of each mode
# ------------------------
#
# The covariance between two beams shows which modes a guide star still
# predicts. Tilt stays correlated across the field, while higher orders
# decorrelate at smaller angles.
angles = np.linspace(0, 60, 41) * u.arcsec
guides = zt.beam_footprint(TELESCOPE, HEIGHT, angles[:, None] * [1, 0])
cross = zt.turbulence_covariance(11, TELESCOPE, guides, r0=R0)

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for j, name in {
    2: "tilt x",
    4: "defocus",
    8: "coma x",
    11: "spherical",
}.items():
    of_the_mode = cross[:, j - 1, j - 1].value
    ax.plot(angles.value, of_the_mode / of_the_mode[0], label=name)
ax.set(
    xlabel="Guide star's angle along x [arcsec]",
    ylabel="Correlation with the axis",
)
ax.legend()
plt.show()
