"""One interior-point method for piecewise linear-quadratic models and sums of lengths."""
