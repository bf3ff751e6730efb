"""The kernels in Cython. The module of the same name in `twins` documents each topic.

A topic of several jobs is a folder, whose `__init__.py` says which file has each kernel. All topics
share `arrays.pxd` and `vectors.pxd`, and reach BLAS and LAPACK only through `blas.pyx`.
"""
