"""Compiling the kernels quickly, and keeping the result."""
