"""From a DataFrame to arrays, by the same code for fitted rows and new ones."""
