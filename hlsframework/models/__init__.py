"""What a fit is made of: predictors, noise functions, and the record that holds them."""
