"""Tests of membership, a file for each way in which a set is defined. `membership.WALKS` lists them."""
