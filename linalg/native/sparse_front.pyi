# Only other kernels use this module, through sparse_front.pxd.
