"""What is shown of a recorded event: `tables`, a `summary`, `figures` and a `page`, all reached through `results`."""
