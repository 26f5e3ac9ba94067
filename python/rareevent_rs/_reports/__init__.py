"""What is built on `estimate`: comparisons, studies and the search for a level."""
