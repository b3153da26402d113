"""Nonlinear systems, and observations that are not Gaussian."""
