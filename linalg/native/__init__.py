"""The native backend: a multifrontal LDLᵀ with threshold pivoting."""
