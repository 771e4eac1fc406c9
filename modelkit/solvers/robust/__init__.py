"""Methods for robust losses: Huber's criterion, M-estimators and hard thresholding."""
