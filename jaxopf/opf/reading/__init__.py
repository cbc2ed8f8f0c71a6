"""Problem files, and the tables and timestamps that they name."""
