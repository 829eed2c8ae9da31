"""The size of a report, and the time that Chromium takes to open it: ``python -m tests.benchmarks.report``.

The small store has 200 synthetic series with the default frequencies. The large one repeats them 50 times along a
second dimension, which saves no room, since the page is not compressed. The time runs until the figures are drawn.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import slepdask
from slepdask.results.report import write_report
from tests.benchmarks.measure import at_most, run_sections, timed
from tests.chromium import chromium, complaints, open_page

SERIES, COPIES, ROUNDS = 200, 50, 5


def main():
    with warnings.catch_warnings(action="ignore", category=slepdask.SlepdaskWarning):
        g = slepdask.synthetic_ensemble(momenta=SERIES, bins=50)
        small = slepdask.continue_ensemble(g, samples=8, keep_samples=False, windows=["-5:0", "-1:1"]).compute()
    repeated = {name: values.expand_dims(run=COPIES) for name, values in small.items() if "k" in values.dims}
    stores = {SERIES: small, SERIES * COPIES: small.assign(repeated)}
    with tempfile.TemporaryDirectory() as folder, chromium() as session:
        pages = {count: Path(folder, f"{count}.html") for count in stores}
        writing = {count: timed(lambda n: write_report(stores[n], pages[n], title=""), count)[1] for count in stores}
        megabytes = {count: page.stat().st_size / 1e6 for count, page in pages.items()}
        rounds = [[open_page(session, page) for page in pages.values()] for _ in range(ROUNDS)]
        assert not complaints(session)
        verdicts = session.execute_script("return data.verdicts")
    opening = dict(zip(stores, np.median(rounds, axis=0), strict=True))
    print("series      MB  written in  opened in")
    for count in stores:
        print(f"{count:6}{megabytes[count]:8.1f}{writing[count]:10.1f} s{opening[count]:9.2f} s")
    assert len(verdicts) == SERIES * COPIES
    yield at_most("MB of a report of 200 series", megabytes[SERIES], 10)
    yield at_most("MB of a report of 10,000 series", megabytes[SERIES * COPIES], 30)
    yield at_most("time to open 10,000 series, over that for 200", opening[SERIES * COPIES] / opening[SERIES], 5)


if __name__ == "__main__":
    sys.exit(run_sections({"report": main}))
