"""The steps from the bytes of a file to one row per series and time."""
