"""A safety filter as one file of C99. The code in c/ is the same for every plant; only its tables are written."""
