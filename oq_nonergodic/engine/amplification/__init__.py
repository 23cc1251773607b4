"""Kriged site terms in a job: around any GSIM, or as amplification files."""
