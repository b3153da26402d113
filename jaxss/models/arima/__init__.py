"""SARIMAX, and the algebra, likelihood and start values of ARMA processes."""
