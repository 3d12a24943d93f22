# Only other kernels use this module, through factors.pxd.
