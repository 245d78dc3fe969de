import numpy as np
import pytest

from cassimg.decoders.refine.patches import PatchGrid, in_patch_order

SHAPES = [(1, 1), (1, 7), (10, 13)]


@pytest.mark.parametrize("staggered", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_pixel_is_in_sixteen_patches(shape, staggered):
    grid, planes = PatchGrid(shape, 8), np.random.default_rng(0).random((1, *shape))
    phases = grid.split(planes, staggered)
    total = np.zeros_like(phases)
    grid.add(total[0], grid.cut(phases[0], slice(0, grid.count)))
    np.testing.assert_allclose(grid.join(total, staggered), 16 * planes)


@pytest.mark.parametrize("staggered", [False, True])
def test_a_patch_is_a_square_of_the_image(staggered):
    grid, planes = PatchGrid((12, 15), 8), np.random.default_rng(0).random((1, 12, 15))
    number, corner = 4 * grid.stride + 4, 2 - staggered
    patch = grid.cut(grid.split(planes, staggered)[0], slice(number, number + 1))
    square = planes[:, corner : corner + 8, corner : corner + 8]
    np.testing.assert_array_equal(patch.T, in_patch_order(square))
