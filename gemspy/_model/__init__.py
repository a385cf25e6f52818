"""What a model is made of, checked and numbered."""
