"""Finding the engine, and attaching our features to whichever version it is."""
