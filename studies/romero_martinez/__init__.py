"""Romero Martínez (c. 1990): X-11-ARIMA against the Kalman smoother in seasonal adjustment."""
