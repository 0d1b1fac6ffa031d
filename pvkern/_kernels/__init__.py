"""Numba kernels: arrays and scalars in, no validation. Import them late, inside the call that needs them."""
