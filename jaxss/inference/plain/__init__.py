"""The Kalman filter and smoother in NumPy, for reports that would take longer to compile than to compute."""
