"""The fitter, covariances, and the record that every fit hands upward."""
