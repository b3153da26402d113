"""Linear Gaussian systems: filters, smoothers, the likelihood and simulation."""
