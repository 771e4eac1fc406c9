"""Methods that form a Hessian."""
