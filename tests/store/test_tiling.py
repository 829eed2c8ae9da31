import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from slepdask.store.tiling import Tiling


@given(st.lists(st.integers(1, 12), max_size=3), st.integers(1, 40), st.integers(1, 40))
def test_joined_boxes_cover_every_cell_once_and_cut_no_smaller_box(shape, most, more):
    small = Tiling(tuple(shape), (1,) * len(shape)).joined(most)
    large, covered = small.joined(more), np.zeros(shape, int)
    assert small.cells <= most
    assert large.cells <= more * small.cells
    for position in large:
        for inner in small.within(large.box(position)):
            covered[small.box(inner)] += 1
            assert large.holding(small.box(inner)) == position
    assert (covered == 1).all()
