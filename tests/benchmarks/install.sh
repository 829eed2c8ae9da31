#!/usr/bin/env bash
# Makes the benchmarks' own environment, .venv-bench, with slepdask and its peers. Run it from the top of the clone.
set -euo pipefail
python3 -m venv .venv-bench
.venv-bench/bin/pip install -q -e '.[bench]'
.venv-bench/bin/pip install -q --no-build-isolation ana-cont  # its build needs the Cython and NumPy from above
