"""The sampler of latent Gaussian models.

`latent` has the model and its Gaussian approximation, `proposal` proposes precisions, and `sampler`
runs the chains.
"""
