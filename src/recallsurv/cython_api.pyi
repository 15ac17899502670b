"""The kernels for other compiled packages; cython_api.pxd declares them."""
