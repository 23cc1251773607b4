"""From the engine's ruptures to a site's mean hazard and its fractiles. Needs no engine."""
