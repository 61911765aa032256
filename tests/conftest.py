"""Settings for the whole suite: no screen, one BLAS thread, repeatable Hypothesis."""

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from control_robfunc.kernels import first_use  # This loads the BLAS that is limited below.

matplotlib.use("Agg")
threadpool_limits(1)
first_use.seconds_to_spare = 0  # The tests are of compiled code, whatever the cache holds.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
