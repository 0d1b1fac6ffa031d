"""Plain NumPy versions of the kernels. Nothing here imports pvkern."""
