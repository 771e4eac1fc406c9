"""Methods for a single polyhedral loss: quantile, minimax and least k-th order regression."""
