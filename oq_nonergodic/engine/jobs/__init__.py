"""Reading and writing the engine's jobs."""
