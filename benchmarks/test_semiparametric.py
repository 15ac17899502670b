"""Cox regression on five covariates. Our times include the errors, and icenReg's do not."""

import fits
import peers
import pytest
import workloads
from timing import Job, race
from workloads import scaled

TABLE = "Cox regression"


@pytest.mark.parametrize("n", [10_000, 100_000])
def test_windows(n):
    data = workloads.cox_visits(scaled(n))
    job = Job(TABLE, f"windows, {scaled(n):,} rows", fits.cox_on_windows(data))
    race([job], peers.icenreg_cox(data))


def test_recall():
    """With exact times the peer takes minutes at 10,000 rows."""
    n = scaled(3000)
    data, name = workloads.cox_recall(n), f"recall, {n:,} rows; the peer fits them as windows"
    race([Job(TABLE, name, fits.cox_with_recall(data), same_model=False)], peers.icenreg_cox(data))


def test_bootstrap():
    data, resamples = workloads.cox_visits(2000), scaled(100, least=10)
    ours = fits.bootstrap(fits.cox_on_windows(data), resamples)
    job = Job(TABLE, f"{resamples} resamples of 2,000 rows", ours, same_model=False)
    race([job], peers.icenreg_cox(data, resamples))
