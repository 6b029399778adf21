"""What a fit to residuals adds: the cost as a sum of squares of modelled outputs."""
