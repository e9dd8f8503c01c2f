"""Marginal maximum likelihood: the parameters, the search for them, and their covariance."""
