"""Global models: one learner for all series, which forecasts every step directly."""
