"""The claims beside the main one, which imports none of them."""
