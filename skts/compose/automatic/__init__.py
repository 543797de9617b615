"""The parts of AutoForecaster."""
