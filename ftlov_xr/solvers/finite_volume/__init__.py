"""ARZ and LWR by finite volumes, and their exact Riemann solutions."""
