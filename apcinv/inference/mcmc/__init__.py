"""The sampler of latent Gaussian models."""
