"""Finding faulty records, stations and events, and weighting them down."""
