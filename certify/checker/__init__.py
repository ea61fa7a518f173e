"""The trusted part: it proves a certificate's claims again, in exact and outward-rounded arithmetic.

It imports the problem reader, the standard library and python-flint, and nothing of the search.
docs/certificate.md specifies what it checks.
"""
