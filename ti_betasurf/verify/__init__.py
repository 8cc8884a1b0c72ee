"""The float64 oracle and the gradient checks."""
