"""Validated, frozen descriptions of experiments, and the files they are read from."""
