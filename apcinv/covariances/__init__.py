"""The kinds of covariance, each with its errors, degrees of freedom and test. One file a kind."""
