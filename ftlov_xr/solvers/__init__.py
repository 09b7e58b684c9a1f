"""The solvers. Each has a folder, whose `solver.py` holds its keys and all that it answers for."""
