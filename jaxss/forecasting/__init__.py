"""Choosing a model for forecasting."""
