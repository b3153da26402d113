"""Observations that are not Gaussian, of a signal that is linear and Gaussian."""
