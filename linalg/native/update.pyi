# Only other kernels use this module, through update.pxd.
