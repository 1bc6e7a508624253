"""Bounds of p_F by SORM and by quadrature, which have no sampling noise."""
