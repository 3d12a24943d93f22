"""Sums of squares in the objective: their values, their slopes, and their rows in the Newton system."""
