"""Exponential smoothing with one source of error, and the Theta method, which is a case of it."""
