"""Reliability and classification from scores and their standard errors."""
