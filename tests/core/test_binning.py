import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import block_reduce

from napari_hubertv.core.binning import block_means


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(1, 4)), min_size=1, max_size=3))
def test_block_means_agree_with_scikit_images(axes):
    shape, sides = zip(*axes, strict=True)
    values = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    expected = block_reduce(values + 0.0, sides, np.nanmean, np.nan)
    np.testing.assert_allclose(block_means(values, sides, ragged=True), expected)
    whole = expected[*map(slice, np.floor_divide(shape, sides))]
    np.testing.assert_allclose(block_means(values, sides), whole)
