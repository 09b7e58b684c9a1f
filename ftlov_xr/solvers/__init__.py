"""The solvers: an experiment goes in and arrays come out. `registry.solve` picks the right one."""
