"""Reliability from one administration: alpha, omega and their kin, with intervals."""
