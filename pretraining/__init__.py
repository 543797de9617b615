"""Derives the weights that `skts.PretrainedNetwork` ships with."""
