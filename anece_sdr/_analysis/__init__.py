"""From a run's rounds to its estimates, its audit and its figures."""
