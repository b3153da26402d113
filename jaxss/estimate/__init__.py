"""Estimators, which work with any model."""
