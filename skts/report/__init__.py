"""One HTML page that shows a forecast and the evidence for it."""
