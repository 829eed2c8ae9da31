"""All that a worker needs. Local workers are forked from a process that has imported this."""

# xarray and the solvers import these only when they first use them.
import dask.array  # noqa: F401
import scipy.linalg
import scipy.sparse
import scipy.special  # noqa: F401

import slepdask.batch.bases.steps
import slepdask.batch.spectra.continuation  # noqa: F401
