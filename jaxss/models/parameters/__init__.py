"""Declarations of a model's parameters: their shapes, constraints, scales and default priors, and restrictions on them.

Each kind maps a vector of free numbers of order one onto its constrained values, given a `scale` taken from the
data. Every estimator works in those free coordinates, so none of them depends on units.
"""
