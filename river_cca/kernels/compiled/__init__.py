"""The kernels in Cython. The module of the same name in `twins` documents each one."""
