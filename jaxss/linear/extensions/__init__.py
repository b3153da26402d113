"""Other smoothers, correlated noises, and dynamic linear models with discounting or an unknown scale."""
