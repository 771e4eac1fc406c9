"""Every method only proposes. What is here decides, at the returned point and on the model as written."""
