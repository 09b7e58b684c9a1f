"""Physics at a point: formulas, closures, linear theory and travelling waves. No grids."""
