"""From the normal form to CVXPY. This path never calls a prox or a dedicated solver."""
