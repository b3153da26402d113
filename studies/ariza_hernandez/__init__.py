"""Ariza Hernández (2010): four estimators for series with censored values."""
