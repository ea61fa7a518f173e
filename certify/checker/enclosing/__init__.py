"""Arithmetic that encloses, and the covers and exact algebra that every proof is made of."""
