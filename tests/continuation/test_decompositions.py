import numpy as np
import pytest

from slepdask.continuation.axis import Axis
from slepdask.continuation.decompositions import qr, triangle, truncated_svd
from slepdask.continuation.grid import wide_grid


@pytest.mark.parametrize("shape", [(300, 41), (7, 7), (3, 20), (5, 1), (0, 4), (4, 0)])
def test_qr_is_numpys(shape):
    matrix = np.random.default_rng(0).standard_normal(shape)
    for found, expected in zip(
        [*qr(matrix), triangle(matrix)], [*np.linalg.qr(matrix), np.linalg.qr(matrix, "r")], strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12, strict=True)


@pytest.mark.parametrize(
    "axis",
    [Axis(np.linspace(0, 100, 900), 100.0), Axis(np.pi / 50 * np.arange(1, 900, 2), 50.0, matsubara=True)],
    ids=["times", "frequencies"],
)
def test_a_sketch_keeps_a_kernel_to_rounding(axis):
    kernel = axis.kernel(wide_grid(axis))
    u, s, vt = truncated_svd(kernel)
    assert s.size < 150
    assert np.abs(u * s @ vt - kernel).max() < 1e-14 * s[0]
    np.testing.assert_allclose(s, np.linalg.svd(kernel, compute_uv=False)[: s.size], rtol=0, atol=1e-14 * s[0])


@pytest.mark.parametrize("rank", [90, 96, 150, 400])
def test_a_rank_beyond_the_first_sketch_is_found(rank):
    random = np.random.default_rng(rank)
    assert truncated_svd(random.standard_normal((500, rank)) @ random.standard_normal((rank, 400)))[1].size == rank
