"""Regime switching and mixtures."""
