"""Maps by the conditional mean, with a covariance that is fitted to the readings."""
