"""A certified set as a file for a controller."""
