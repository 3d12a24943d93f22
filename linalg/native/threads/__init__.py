"""The threads of a solve, and the mapping of subtrees to them."""
