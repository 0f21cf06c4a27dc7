"""
Guide stars on turbulent layers
===============================

An 8 m telescope looks through a turbulent layer 10 km up. Each guide star's
beam crosses its own patch of the layer. How well does a star off the axis tell
what the science target sees?
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import gamma

import poppy_zerntx as zt

TELESCOPE, HEIGHT, R0, WAVELENGTH = (
    zt.Pupil(4 * u.m),
    10 * u.km,
    0.5 * u.m,
    500 * u.nm,
)
layer = zt.meta_pupil(TELESCOPE, HEIGHT, field_radius=60 * u.arcsec)
print(layer)

# %%
# The layer is described once, on the meta-pupil that holds the whole field, by
# the covariance of Kolmogorov turbulence up to radial order 20. Piston, whose
# variance is infinite, is left out.
n, m = np.array([(n, m) for n in range(21) for m in range(-n, n + 1, 2)])[1:].T
total, gap = n + n[:, None], n - n[:, None]
shape = (
    (m == m[:, None])
    * (-1.0) ** ((total - 2 * abs(m)) // 2)
    * np.sqrt(np.outer(n + 1, n + 1))
    * gamma((total - 5 / 3) / 2)
    / (
        gamma((gap + 17 / 3) / 2)
        * gamma((17 / 3 - gap) / 2)
        * gamma((total + 23 / 3) / 2)
    )
)
tilt_variance = (
    0.449
    * (2 * layer.radius / R0) ** (5 / 3)
    * (WAVELENGTH / (2 * np.pi)) ** 2
)
covariance = shape / shape[0, 0] * tilt_variance.to(u.nm**2)
ORDERS = {"convention": np.c_[n, m], "output_convention": "noll"}

# %%
# Five laser guide stars at 90 km: their cones make each footprint smaller than
# the telescope. Without piston and tilt, which a laser cannot measure, each
# sees its own part of one random layer. The footprints overlap, so they are
# shown side by side.
around = np.radians(90 + 72 * np.arange(5))
stars = 60 * np.c_[np.cos(around), np.sin(around)] * u.arcsec
lasers = zt.beam_footprint(TELESCOPE, HEIGHT, stars, source_height=90 * u.km)

rng, root = np.random.default_rng(4), np.linalg.cholesky(covariance.value)


def random_layer(name: str, radius: u.Quantity) -> zt.FastZernikeWFE:
    """Kolmogorov's terms grow as the 5/6 power of the radius."""
    scale = (radius / layer.radius) ** (5 / 6) * u.nm
    terms = scale * (root @ rng.normal(size=len(n)))
    noll = zt.convert_coefficients(terms, **ORDERS)
    return zt.FastZernikeWFE(name, noll, radius)


screen = random_layer("10 km", layer.radius)
zt.plot_transform(screen, lasers, remove=3)

# %%
# With two more layers, ``FieldWFE`` sums all three in every direction at once,
# and magnifies each cone's footprint to the telescope's size. The laser's
# error is its wavefront less the target's. Because of the cone, some is left
# even on the axis.
layers = [
    random_layer("Ground", 4 * u.m),
    random_layer("4 km", 5.2 * u.m),
    screen,
]
sky = layers, [0, 4, 10] * u.km, TELESCOPE, 60 * u.arcsec
target = zt.FieldWFE.from_surfaces(*sky).at((0, 0))
laser = zt.FieldWFE.from_surfaces(*sky, source_height=90 * u.km)
error = zt.transform_wfe(laser - target, remove=3, name="Laser's error")
zt.plot_wfe(error)

print(f"Without correction:     {target.rms(remove=3):.0f}")
print(f"With a laser on target: {error.rms():.0f}")

# %%
# ``transform_covariance`` carries a layer's statistics to a footprint.
# Turbulence is the same everywhere, so a beam at the field's edge must show
# the variances of Kolmogorov's law for an 8 m pupil, and it does, until the
# orders that the layer's model lacks begin to count.
edge = zt.beam_footprint(TELESCOPE, HEIGHT, (60, 0) * u.arcsec)
seen = np.sqrt(
    np.diag(zt.transform_covariance(covariance, layer, edge, **ORDERS))
)
law = np.sqrt(
    np.diag(covariance) * (TELESCOPE.radius / layer.radius) ** (5 / 3)
)
print(f"Defocus at the edge: {seen[3]:.1f}; Kolmogorov's law: {law[2]:.1f}")

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.semilogy(range(2, 92), law[:90].value, color="0.5", label="Kolmogorov, 8 m")
ax.semilogy(range(2, 92), seen[1:91].value, ".", label="through the footprint")
ax.set(xlabel="Noll index", ylabel="Standard deviation [nm]")
ax.legend()

# %%
# Two matrices give the covariance between two beams. Tilt stays correlated
# across the field; the higher the order, the sooner a guide star stops telling
# the truth about the axis.
angles = np.linspace(0, 60, 41) * u.arcsec
beams = zt.beam_footprint(TELESCOPE, HEIGHT, angles[:, None] * [1, 0])
matrices = zt.transform_matrix(len(n), layer, beams, **ORDERS)[:, :22]
weighted = matrices @ covariance.value
cross, variance = (
    np.sum(weighted * matrices[0], axis=-1),
    np.sum(weighted * matrices, axis=-1),
)
correlation = cross / np.sqrt(variance * variance[0])

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for j, name in (
    (2, "tilt x"),
    (4, "defocus"),
    (8, "coma x"),
    (11, "spherical"),
):
    ax.plot(angles.value, correlation[:, j - 1], label=name)
ax.set(
    xlabel="Guide star's angle along x [arcsec]",
    ylabel="Correlation with the axis",
)
ax.legend()
plt.show()
