"""Seasonal adjustment of dated series."""
