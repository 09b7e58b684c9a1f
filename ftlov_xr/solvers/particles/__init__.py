"""Stochastic particles, kept by cell and stepped by compiled loops."""
