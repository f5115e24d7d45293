"""The parameters and surface of "Lifting the Heston model". The paper does not state its strikes."""

import numpy as np

PARAMETERS = {"v0": 0.02, "theta": 0.02, "kappa": 0.3, "nu": 0.3, "rho": -0.7}
DAYS = np.array([7, 30, 61, 91, 182, 274, 365, 548, 730])
MATURITIES = DAYS[:, None] / 365
LOG_MONEYNESS = np.linspace(-4, 2, 80) * np.sqrt(0.02 * MATURITIES)
