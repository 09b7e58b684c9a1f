"""ARZ and LWR by finite volumes. Python drives the stages, and small compiled loops do the work."""
