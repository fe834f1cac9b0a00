"""Floats, roots, quadrature and the polynomial table. Knows no law."""
