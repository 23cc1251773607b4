"""What a hazard study writes: its tables, maps and page."""
