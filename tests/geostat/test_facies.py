import numpy as np
import pytest

from gwda_hpc import connectivity
from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.errors import InputError
from gwda_hpc.formats.array_files import read_image
from gwda_hpc.geostat.channels import channel_image
from gwda_hpc.geostat.facies import FaciesField
from support import SHARED, TWIN, axis, changed, needs_shared

IMAGE = channel_image(np.random.default_rng(0))


def realizations(image, count=20, shape=(1, 80, 100), **options):
    field = FaciesField(image, shape, **options)
    return np.array([field.draw(np.random.default_rng(seed)) for seed in range(count)])


def connected(maps):
    return np.nanmean([connectivity(each > 0)[40] for each in maps])


def test_connectivity_by_hand():
    np.testing.assert_array_equal(connectivity(np.array([[1, 1, 0, 1], [0, 0, 0, 0]], bool)), [1, 1, 0, 0])
    np.testing.assert_array_equal(connectivity(np.array([[1, 0, 1], [1, 1, 1]], bool)), [1, 1, 1])


@pytest.mark.parametrize("source", ["ours", pytest.param("strebelle", marks=needs_shared)])
def test_patterns_connect_as_in_the_image_and_variograms_do_not(source):
    image = (
        IMAGE[None]
        if source == "ours"
        else read_image(SHARED / "field/training-image/ti_strebelle.sgems", None, None).astype(int)
    )
    windows = [
        image[0, row : row + 80, column : column + 100]
        for row in range(0, 170, 20)
        for column in range(0, 150, 30)
    ]
    patterns, indicator = (realizations(image, patterns=each)[:, 0] for each in (True, False))
    assert (patterns.mean(), indicator.mean()) == pytest.approx((image.mean(),) * 2, abs=0.015)
    assert connected(patterns) == pytest.approx(connected(windows), abs=0.07)
    assert connected(indicator) < 0.6
    for along, lag in (-1, 20), (-2, 4):  # at a cell or two, sequential indicators are noisier than any image
        pairs = [np.moveaxis(maps, along, 0) for maps in (indicator, image)]
        differing = [np.mean(maps[lag:] != maps[:-lag]) for maps in pairs]
        assert differing[0] == pytest.approx(differing[1], rel=0.25)


def test_a_target_proportion():
    assert realizations(IMAGE[None], 8, proportions=np.array([0.62, 0.38])).mean() == pytest.approx(
        0.38, abs=0.03
    )


def test_three_facies_in_three_dimensions_keep_their_order():
    layers = np.broadcast_to((np.arange(24) // 2 % 3)[:, None, None], (24, 15, 15))
    drawn = realizations(layers, 4, (8, 6, 6)).astype(int)
    assert np.isin(np.diff(drawn, axis=1) % 3, [0, 1]).all()
    assert not np.ptp(drawn, axis=(2, 3)).any()


def facies_case(project, text=None, **facies):
    text = text or "\n".join(["250 250 1", "1", "rock", *map(str, 3 + 4 * IMAGE[::-1].ravel())])
    field = {
        "mean": [-2, 2],
        "variance": 0.04,
        "facies": {"image": project.file("image.sgems", text), **facies},
    }
    return project.load(
        changed(TWIN, grid={"x": axis(0, 400, 10), "y": axis(0, 400, 10)}, parameters={"conductivity": field})
    )


@pytest.mark.parametrize("method", ["multiple-point", "indicator"])
def test_a_prior_honours_hard_data_and_varies_within_facies(project, method):
    data = project.file("wells.csv", "x,y,facies\n115,205,7\n305,95,3\n")
    values = draw_parameters(
        facies_case(project, method=method, data=data).parameters, 0, "prior", range(30)
    )["conductivity"].reshape(-1, 40, 40)
    assert (values[:, 19, 11] > 0).all() and (values[:, 30, 30] < 0).all()
    assert (values[:, 19, 12] > 0).mean() > 0.75
    assert (values[values > 0].mean(), values[values > 0].std()) == pytest.approx((2, 0.2), abs=0.03)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("title\n1\nf\n0\n1\n1\n0\n", {}, "does not state its size"),
        ("title\n1\nf\n0\n1\n1\n", {"shape": [2, 2]}, "do not fill"),
        ("a (2x2x1)\n1\nf\n0\n1.5\n1\n0\n", {}, "whole numbers"),
        (None, {"proportions": [0.5, 0.2]}, "add up to one"),
        (None, {"data": [{"x": 5, "y": 5, "value": 1}]}, r"one of the facies \[3, 7\]"),
    ],
)
def test_refusals(project, text, keys, message):
    with pytest.raises(InputError, match=message):
        facies_case(project, text, **keys)
