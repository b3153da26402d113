"""Gibbs sampling of models with an unknown number of regimes or clusters."""
