"""An independent checker of plans against the model's rules. It uses none of the product's code."""
