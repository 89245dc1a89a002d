"""What is behind `Run`: the table and the optimizer in step, and what the model makes of them."""
