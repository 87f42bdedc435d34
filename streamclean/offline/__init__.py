"""The functions with MNE's signatures, built on the live kernels."""
