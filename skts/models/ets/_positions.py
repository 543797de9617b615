"""Positions in the kernel's `theta`. They stand alone so that compiling it imports little else."""

ALPHA, BETA, GAMMA, PHI, LEVEL, TREND, SEASON = range(7)
