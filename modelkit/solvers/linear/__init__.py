"""Linear solves, for every method that needs one."""
