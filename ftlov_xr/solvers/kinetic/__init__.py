"""The kinetic equation on a grid of positions and speeds."""
