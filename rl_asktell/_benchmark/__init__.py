"""Test functions that ship with the package. The optimizer does not use them."""
