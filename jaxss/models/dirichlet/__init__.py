"""Dirichlet-process models, whose number of regimes or clusters is unknown."""
