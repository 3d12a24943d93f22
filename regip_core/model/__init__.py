"""The user's problem: checked, brought to standard form and back."""
