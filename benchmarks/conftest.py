"""`pytest benchmarks` ends with the Markdown tables of docs/performance.md.

Each table is also written to the folder .benchmarks, row by row. These variables are read:

BENCH_SCALE     multiplies the rows and resamples: 0.01 tries the benchmarks out in a few minutes
BENCH_RELEASE   a Python with an earlier release installed, to compare with
BENCH_HUGE      if set, 100,000,000 rows are fitted too, which takes minutes and 12 GB
GROENEBOOM_ICM  Rcpp_scripts/CompetingRisk_nongrouped_data/icm.cpp of the repository pietg/book
"""

import tables


def pytest_terminal_summary(terminalreporter):
    for title in tables.ROWS:
        terminalreporter.write(f"\n{tables.markdown(title)}")
