"""Vehicles on a ring."""
