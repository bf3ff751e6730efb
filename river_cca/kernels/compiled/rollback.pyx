# cython: language_level=3, boundscheck=False, wraparound=False
"""Noting how to put learned state back."""

cimport cython


@cython.freelist(16)
cdef class PutBack:
    cdef object part
    cdef dict attributes

    def __call__(self):
        self.part.__dict__ = self.attributes


cpdef remember(part, list undo, dict is_plain):
    cdef PutBack step = PutBack.__new__(PutBack)
    step.part, step.attributes = part, (<dict?> part.__dict__).copy()
    undo.append(step)
    for name in <tuple?> part.saved:
        value = step.attributes.get(name)
        kind = is_plain.get(type(value))
        if kind is True:
            remember(value, undo, is_plain)
        elif kind is False:
            value.checkpoint(undo)
