"""Problems written in Python, turned into the text of a problem file."""
