# Only other kernels use this module, through dense_front.pxd.
