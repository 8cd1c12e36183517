"""The latent fields on a grid, and their maps."""
