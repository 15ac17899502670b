"""The NPMLE under delayed entry, and of competing events."""

import fits
import peers
import pytest
import workloads
from timing import Job, race
from workloads import scaled

TABLE = "Truncation and competing events"


@pytest.mark.parametrize("n", [1000, 100_000])
def test_delayed_entry(n):
    data = workloads.delayed_entry(scaled(n))
    job = Job(TABLE, f"left-truncated windows, {scaled(n):,} rows", fits.npmle(data))
    race([job], peers.surpyval_turnbull(data))


@pytest.mark.parametrize("n", [1000, 10_000])
def test_competing_events(n):
    data = workloads.two_causes(scaled(n))
    job = Job(TABLE, f"two causes, status data, {scaled(n):,} rows", fits.competing(data))
    # Groeneboom's program reports a log-likelihood some 1e-7 above the certified maximum.
    race([job], peers.mlecens(*data) + peers.groeneboom(*data), slack=1e-5)
