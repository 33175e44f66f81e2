"""Tensor decompositions, and the clustering that feeds them."""
