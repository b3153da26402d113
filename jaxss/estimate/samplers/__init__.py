"""Samplers of the posterior of a model's parameters."""
