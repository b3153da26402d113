"""Observations that are known only to lie between bounds, and the Gaussian sites that stand in for them."""
