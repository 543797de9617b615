"""AutoForecaster: which candidates to stack on which data, and how to tell the result."""
