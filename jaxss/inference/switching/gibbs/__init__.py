"""Gibbs samplers for an unknown number of regimes or clusters."""
