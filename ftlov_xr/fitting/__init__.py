"""Fitting a speed law to detector readings."""
