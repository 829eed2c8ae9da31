"""The labelled ensemble: what every reader returns and `continue_ensemble` takes.

It is a DataArray, NumPy- or Dask-backed, with dimensions ``(bin, ..., tau)`` or ``(bin, ..., matsubara)``.
The dimensions between label the series. A mean has no ``bin`` dimension.

Coordinates
    tau         imaginary time in the units of beta, increasing. Values are real, of either sign.
    matsubara   real frequencies, increasing, of both signs or not. Values are complex.
    error       for a mean, its standard error, shaped like the data. For complex data a complex error holds
                those of the real and imaginary parts, and a real one stands for both. Zero or NaN: unknown.
    sign        (bin[, ...]) the average sign of each bin. The data are then <O sign>.
    beta        (...) where the series differ in temperature; a dimension or not.
    measured    (..., tau) where the series differ in grid: the axis is the union, and this marks each one's points.
    bin_count   (...) where the series differ in their number of bins: the first so many count.
    constant    (...) the constant part of a self-energy, where the file states it.

Attributes, all optional
    beta, omega_max, statistics ("fermion" or "boson")
    ensemble          "bins" (the default), "bootstrap" or "jackknife"
    covariance        of a mean: a DataArray (..., tau, tau2), labelled like the data. For Matsubara data its last
                      two axes are `point` and `point2`, and run over all real parts, then all imaginary parts.
    bins_averaged     how many bins that covariance or error was estimated from
    quantity          "green" (the default) or "self_energy"
    even              True if the file says that the spectrum is even
    zero_temperature  True if the kernel is exp(-tau omega)
    norm              the weight of the spectrum, if the file fixes it in place of a data point
    parts             "real" or "imag" for Matsubara data of which only that part was given; the spectrum is even
    format, source, notes   how the file was understood, for people

Dimensions named ``orbital`` and ``orbital2`` are the rows and columns of a matrix.
"""

BIN = "bin"
TAU = "tau"
MATSUBARA = "matsubara"
ROW, COLUMN = "orbital", "orbital2"
