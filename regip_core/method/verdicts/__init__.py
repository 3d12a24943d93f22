"""What is known at a point, and what may be concluded from it."""
