"""The picture shows the right numbers in the right places."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import poppy
import pytest
from numpy.testing import assert_allclose
from oracles import drawn_by_poppy, on_plane, random

from poppy_zerntx import (
    Pupil,
    ZernikeApertureTransform,
    plot_transform,
    segment_pupils,
    transform_wfe,
)

WFE = poppy.ZernikeWFE(coefficients=30 * random(11) * u.nm, radius=2, shift_x=0.2, rotation=10)


def picture(ax):
    """An image's values and its pixels' coordinates."""
    image = ax.images[0]
    assert image.origin == "lower"
    left, right, bottom, top = image.get_extent()
    steps = (np.arange(image.get_size()[0]) + 0.5) / image.get_size()[0]
    return image.get_array(), *np.meshgrid(
        left + steps * (right - left), bottom + steps * (top - bottom)
    )


@pytest.mark.parametrize(
    "form", [{}, {"outline": "hexagon"}, {"obscuration": 0.3, "axis_ratio": 0.6, "flip_x": True}]
)
def test_maps_outline_and_bars(form):
    pupil = Pupil(0.8, (0.6, -0.4), 30, **form)
    left, right, bars = plot_transform(WFE, pupil)
    opd, x, y = picture(left)
    assert_allclose(opd.filled(0), 1e9 * drawn_by_poppy(WFE, x, y), atol=1e-9)
    opd, x, y = picture(right)
    expected = 1e9 * drawn_by_poppy(WFE, *on_plane(pupil, x / 0.8, y / 0.8))
    assert_allclose(opd.compressed(), expected[~opd.mask], atol=1e-9)
    assert left.images[0].get_clim() == right.images[0].get_clim()
    assert left.images[0].cmap.name == poppy.conf.cmap_diverging
    assert_allclose(left.collections[0].get_segments()[0][0], on_plane(pupil, 1, 0))
    heights = [bar.get_height() for bar in bars.containers[1]]
    terms = transform_wfe(WFE, pupil).orthonormal_coefficients.value
    assert_allclose(heights, terms[np.abs(terms) > 1e-12])
    assert bars.get_xticklabels()[3].get_text() == "defocus  Z4"


def test_a_batch_is_a_map_on_the_given_axes():
    aperture = poppy.MultiHexagonAperture(rings=1, rotation=5)
    _, axes = plt.subplots(1, 3)
    assert plot_transform(WFE, segment_pupils(aperture), axes=axes) == tuple(axes)
    opd, x, y = picture(axes[1])
    assert_allclose(opd.compressed(), 1e9 * drawn_by_poppy(WFE, x, y)[~opd.mask], atol=1e-9)
    assert len(axes[1].collections[0].get_segments()) == 6
    residual = picture(plot_transform(WFE, segment_pupils(aperture), remove=3)[1])[0]
    assert residual.std() < 0.5 * opd.std()


def test_of_many_terms_the_largest_are_named():
    terms = np.r_[np.ones(99), 5] * u.nm
    bars = plot_transform(poppy.ZernikeWFE(coefficients=terms, radius=1))[2]
    assert len(bars.containers[0]) == 24
    assert bars.get_xticklabels()[-1].get_text().endswith("Z100")


def test_a_live_optic_shows_its_own_cut():
    live = ZernikeApertureTransform(WFE, radius=1, center=(0.5, 0))
    expected = plot_transform(WFE, radius=1, center=(0.5, 0))[1].images[0].get_array()
    assert_allclose(plot_transform(live)[1].images[0].get_array(), expected)


def test_bad_arguments_open_no_figure():
    for keywords, message in (
        ({"radius": 9}, "overflows"),
        ({"axes": []}, "axes"),
        ({"radius": []}, "empty"),
    ):
        with pytest.raises(ValueError, match=message):
            plot_transform(WFE, **keywords)
    assert not plt.get_fignums()
