"""What takes the place of the solves where a benchmark measures only the store and the graph."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

import slepdask
from slepdask.continuation import fitting

_seeds = itertools.count()


def many_series(count, bins=100):
    """So many copies of one synthetic series, in the memory of one."""
    one = slepdask.synthetic_ensemble(momenta=1, bins=bins)
    copies = np.broadcast_to(one.values, (bins, count, one.tau.size))
    return xr.DataArray(copies, dims=one.dims, coords={"tau": one.tau}, attrs=one.attrs)


@dataclass(frozen=True)
class RandomGroup:
    """Like a `FittedGroup`, with random numbers for spectra."""

    values: list
    frequencies: int
    blocks: tuple = ()

    def replicates(self, seed, indices):
        shape = (len(self.values), len(indices))
        return np.random.default_rng([seed, indices.start]).random((*shape, self.frequencies)), np.zeros(shape)


def random_group(members, curves, *, setup_for, **_):
    frequencies = setup_for(members[0].axis).forward.omega.size
    random = np.random.default_rng(next(_seeds))
    values = [{"spectrum": random.random(frequencies), "method": "stand-in", "estimator": "stand-in"} for _ in members]
    return RandomGroup(values, frequencies)


def replace_solves():
    """For the rest of this process."""
    fitting.fit_group = random_group
