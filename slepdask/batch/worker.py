"""All that a worker needs. Local workers are forked from a process that has imported this."""

# The solvers reach SciPy's parts through `scipy.`, so that a client, which needs few, is spared the rest.
import scipy.linalg
import scipy.sparse
import scipy.special  # noqa: F401

import slepdask.batch.bases.steps
import slepdask.batch.spectra.continuation  # noqa: F401
