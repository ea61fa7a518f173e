"""One folder for each question that a user asks. None imports another."""
