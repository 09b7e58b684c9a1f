"""Distances, rates and linear theory: Dataset in, Dataset out (docs/analysis.md)."""
