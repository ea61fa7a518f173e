"""How far a linear model of a lift misses: fit or take the model, and prove the range of each residual."""
