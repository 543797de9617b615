"""Statistical checks of a series and of a fitted forecaster."""
