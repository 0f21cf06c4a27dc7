"""
An eye, from a file to daylight
===============================

An aberrometer measures an eye in the dark, with the pupil 6 mm wide. In
daylight the pupil closes, and its centre moves a little. What spectacles does
the eye need then?
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import poppy_zerntx as zt

# %%
# The export is made up, in the form that instruments write: the fitted radius
# in mm, then n, m and the value in µm. It says all that ``read_wfe`` needs. A
# Zemax listing would need ``radius=``.
EXPORT = """\
#ZER VER 3.04
#RFIT 3.0
#Data
2  -2   0.08
2   0   1.10
2   2  -0.35
3  -3  -0.11
3  -1   0.16
3   1   0.07
4   0   0.24
4   2  -0.04
6   0  -0.02
"""
folder = TemporaryDirectory()
Path(folder.name, "eye.zer").write_text(EXPORT)
night = zt.read_wfe(Path(folder.name, "eye.zer"))
print(f"{night.rms():.2f} RMS over a radius of {night.radius}")

# %%
# On a pupil 3.5 mm wide, the fourth order has shrunk to about a seventh.
# Defocus has fallen much faster than the square of the radius, because
# spherical aberration lent it a share.
daylight = zt.Pupil(1.75 * u.mm, center=(0.2, 0.1) * u.mm)
day = zt.transform_wfe(night, daylight, name="eye in daylight")
print(zt.to_table(day, convention="ansi")[3:15])
zt.plot_transform(night, daylight, remove=1)

# %%
# The prescription comes from defocus and the two astigmatisms, each over the
# radius squared.


def prescription(eye: zt.FastZernikeWFE) -> str:
    z4, z5, z6 = (eye.coefficients[3:6] / eye.radius**2).to_value(1 / u.m)
    cylinder = -4 * np.sqrt(6) * np.hypot(z5, z6)
    sphere = -4 * np.sqrt(3) * z4 - cylinder / 2
    axis = np.degrees(np.arctan2(-z5, -z6)) / 2 % 180
    return (
        f"sphere {sphere:+.2f} D, cylinder {cylinder:+.2f} D, axis {axis:.0f}°"
    )


print(f"Night: {prescription(night)}\nDay:   {prescription(day)}")

# %%
# The spherical equivalent is proportional to defocus over radius squared.
# Merely rescaling the defocus term would give the flat line; this eye is
# really half a dioptre more short-sighted at night.
radii = np.linspace(1, 3, 41) * u.mm
defocus = u.Quantity(
    [eye.coefficients[3] for eye in zt.scale_pupil(night, radii)]
)
dioptres = (-4 * np.sqrt(3) * defocus / radii**2).to_value(1 / u.m)

_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ax.plot(2 * radii.value, dioptres, label="exact")
ax.axhline(
    dioptres[-1], color="0.5", linestyle="--", label="defocus term rescaled"
)
ax.set(xlabel="Pupil diameter [mm]", ylabel="Spherical equivalent [D]")
ax.legend()

# %%
# The result can be kept in a file that needs no explanation to open.
zt.write_wfe(day, Path(folder.name, "daylight.ecsv"))
print(zt.read_wfe(Path(folder.name, "daylight.ecsv")).rms().round(2))
folder.cleanup()
plt.show()
