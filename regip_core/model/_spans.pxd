# Passes over the vectors of a form, one span of w at a time, so that a team can share them.
from linalg.native.threads._team cimport share

cdef enum:
    LEAST_SPAN = 4096  # entries of w
    MOST_SPANS = 16
    MOST_MEASURES = 12


# The variables from `first` to `split`, the slacks from there to `end`, and the bounds on all of these.
cdef struct Span:
    Py_ssize_t first, split, end, first_bound, end_bound


# A kernel writes only within its span. It leaves its measures in `found`: first those to be summed, and then maxima.
ctypedef void (*Kernel)(void* operands, Span span, double* found) noexcept nogil


cdef struct Spans:
    int count
    Span each[MOST_SPANS]


cdef struct Pass:
    Spans* spans
    Kernel kernel
    void* operands
    double found[MOST_SPANS][MOST_MEASURES]


cdef inline void over(Spans* spans, Kernel kernel, void* operands, double* found, int sums, int maxima) noexcept:
    if spans.count == 1:
        kernel(operands, spans.each[0], found)
        return
    cdef Pass job
    cdef int part, k
    job.spans, job.kernel, job.operands = spans, kernel, operands
    with nogil:
        share(do_span, &job, spans.count)
    for k in range(sums + maxima):
        found[k] = job.found[0][k]
        for part in range(1, spans.count):
            found[k] = found[k] + job.found[part][k] if k < sums else max(found[k], job.found[part][k])


cdef inline void do_span(void* data, int part, int member) noexcept nogil:
    cdef Pass* job = <Pass*>data
    job.kernel(job.operands, job.spans.each[part], &job.found[part][0])
