"""Maximising the joint or the marginal likelihood."""
