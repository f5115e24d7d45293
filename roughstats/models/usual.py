"""The parameters that several families share. Starts are those of "Lifting the Heston model"."""

from roughstats.models.curves import LARGEST_VARIANCE
from roughstats.models.parameters import Parameter, Range

HURST_IN_HISTORY = Range(0.01, 0.15, 0.5, 0.02)
HURST = Parameter(0, 0.5, "(]", start=0.1, search=(0.01, 0.5), label="H", in_history=HURST_IN_HISTORY)
RHO = Parameter(-1, 1, start=-0.7, search=(-0.995, 0.995))
KAPPA = Parameter(
    0,
    1000,
    start=0.3,
    search=(0.0, 50.0),
    historical=True,
    in_history=Range(0.02, 2.0, 60.0, 0.4, logged=True),
)
VARIANCE = Parameter(0, LARGEST_VARIANCE, start=0.02, search=(1e-5, 4.0), is_variance=True)
FLOOR = Parameter(0, LARGEST_VARIANCE, is_variance=True, in_history=Range(0.0, 0.15, 0.9, 0.03, power=1))
