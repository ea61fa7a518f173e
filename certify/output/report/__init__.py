"""Pictures of a certificate, and the page that holds them."""
