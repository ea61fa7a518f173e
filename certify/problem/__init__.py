"""Problem files, as exact expressions. The checker trusts this package, so it uses the standard library only."""
