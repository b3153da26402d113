"""`fit` and `fit_many`, their results, and how those are reported and saved."""
