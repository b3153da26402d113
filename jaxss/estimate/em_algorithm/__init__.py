"""Expectation-maximisation for any linear model."""
