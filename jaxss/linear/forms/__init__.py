"""The information, square-root and parallel forms of the Kalman filter and smoother."""
