"""SARIMAX and its start values."""
