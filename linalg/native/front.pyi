# Only other kernels use this module, through front.pxd.
