"""Templates for like assets. They become ordinary tables before anything else reads the model."""
