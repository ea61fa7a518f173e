"""The Python API. This is the only place that joins the search, the certificate and the checker."""
