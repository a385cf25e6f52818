"""Finding the parameters under which a model gives the figures that were observed."""
