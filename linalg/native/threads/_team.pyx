"""Threads that share the parts of a job, for jobs as short as some microseconds.

A job is cut into parts by its size alone, and no result depends on who does a part. So the bits are the same for any
number of threads. The caller takes parts too, and never waits for a helper that has not begun one.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t

from os import getpid

cdef extern from *:
    """
    #include <time.h>
    #ifdef _MSC_VER
    #include <windows.h>
    #define regip_load(p) InterlockedOr64(p, 0)
    #define regip_store(p, value) InterlockedExchange64(p, value)
    #define regip_add(p, value) InterlockedExchangeAdd64(p, value)
    #define regip_replace(p, old, value) (InterlockedCompareExchange64(p, value, old) == (old))
    #define regip_yield() SwitchToThread()
    static __declspec(thread) void* regip_crew;
    #else
    #include <sched.h>
    #define regip_load(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
    #define regip_store(p, value) __atomic_store_n(p, value, __ATOMIC_RELEASE)
    #define regip_add(p, value) __atomic_fetch_add(p, value, __ATOMIC_ACQ_REL)
    #define regip_replace(p, old, value) __sync_bool_compare_and_swap(p, old, value)
    #define regip_yield() sched_yield()
    static __thread void* regip_crew;
    #endif
    static double regip_now(void) {
        struct timespec now;
        timespec_get(&now, TIME_UTC);
        return now.tv_sec + 1e-9 * now.tv_nsec;
    }
    """
    int64_t load "regip_load"(int64_t* p) noexcept nogil
    void store "regip_store"(int64_t* p, int64_t value) noexcept nogil
    void add "regip_add"(int64_t* p, int64_t value) noexcept nogil
    bint replace "regip_replace"(int64_t* p, int64_t old, int64_t value) noexcept nogil
    void give_way "regip_yield"() noexcept nogil
    double now "regip_now"() noexcept nogil
    long start_thread "PyThread_start_new_thread"(void (*run)(void*) noexcept nogil, void* data) noexcept nogil
    void* current "regip_crew"  # of this thread; NULL inside a part, so that jobs do not nest

cdef enum:
    LARGEST = 64

cdef double IDLE = 0.01      # seconds without a job, after which a helper leaves. The next job starts another.
cdef double PATIENCE = 0.05  # seconds between the polls of a caller that waits


cdef struct Helper:
    void* crew
    int number
    int64_t is_present


cdef struct Crew:
    int64_t left, done, is_dismissed  # `left` counts the parts that nobody has taken
    Work work
    void* job
    int parts, size
    Helper helpers[LARGEST]


@cython.final
cdef class Team:
    """Inside `with Team(size):`, this thread's kernels share their work among so many. None outlives the block.

    A team of one changes nothing.
    """

    cdef Crew crew
    cdef void* outer
    cdef object process

    def __init__(self, size):
        self.crew.size = min(size, LARGEST)

    def __enter__(self):
        global current
        if self.crew.size > 1:
            self.outer, self.process, self.crew.is_dismissed = current, getpid(), False
            current = &self.crew

    def __exit__(self, *error):
        global current
        cdef int k
        if self.crew.size > 1:
            current = self.outer
            store(&self.crew.is_dismissed, True)
            if getpid() == self.process:  # a forked child has no helpers to wait for
                with nogil:
                    for k in range(1, self.crew.size):
                        while load(&self.crew.helpers[k].is_present):
                            give_way()


cdef int team_size() noexcept nogil:
    return 1 if current == NULL else (<Crew*>current).size


cdef void share(Work work, void* job, int parts) noexcept nogil:
    """Do all the parts, which are begun in order. The GIL may be held, unless a part takes it."""
    share_and_poll(work, job, parts, NULL)


cdef void share_and_poll(Work work, void* job, int parts, Work poll) noexcept nogil:
    global current
    cdef Crew* crew = <Crew*>current
    cdef Helper* helper
    cdef int k
    if crew == NULL or parts < 2:
        for k in range(parts):
            work(job, k, 0)
        return
    crew.work, crew.job, crew.parts, crew.done, current = work, job, parts, 0, NULL
    store(&crew.left, parts)
    for k in range(1, min(crew.size, parts)):
        helper = &crew.helpers[k]
        if not load(&helper.is_present):
            helper[0] = Helper(crew, k, True)
            if <long>start_thread(assist, helper) == -1:
                helper.is_present = False
    take_parts(crew, 0)
    cdef double polled = now()
    while load(&crew.done) < parts:
        give_way()
        if poll != NULL and now() > polled + PATIENCE:
            poll(job, 0, 0)
            polled = now()
    current = crew


cdef bint take_parts(Crew* crew, int member) noexcept nogil:
    """The job is read only once a part has been taken, since until then it may be replaced."""
    cdef int64_t left = load(&crew.left)
    cdef bint has_worked = False
    while left:
        if replace(&crew.left, left, left - 1):
            crew.work(crew.job, crew.parts - left, member)
            add(&crew.done, 1)
            has_worked = True
        left = load(&crew.left)
    return has_worked


cdef void assist(void* data) noexcept nogil:
    cdef Helper* helper = <Helper*>data
    cdef Crew* crew = <Crew*>helper.crew
    cdef double worked = now()
    while not load(&crew.is_dismissed) and now() < worked + IDLE:
        if take_parts(crew, helper.number):
            worked = now()
        else:
            give_way()
    store(&helper.is_present, False)


cdef struct Gathering:
    double* out
    const double* values
    const int32_t* places
    int64_t count


cdef void gather(double* out, const double* values, const int32_t* places, int64_t count) noexcept nogil:
    """`out = values[places]`"""
    cdef Gathering job = Gathering(out, values, places, count)
    share(gather_piece, &job, pieces(count))


cdef void gather_piece(void* job, int part, int member) noexcept nogil:
    cdef Gathering g = (<Gathering*>job)[0]
    cdef int64_t first = <int64_t>part * PIECE, k
    for k in range(first, min(first + PIECE, g.count)):
        g.out[k] = g.values[g.places[k]]


def share_calls(task, int count, poll, failed):
    """Share the calls of `task` on the numbers below `count`, and raise the first error once all are over.

    `poll` is called before each, and while this thread waits. `failed` is called at an error.
    """
    job = task, poll, failed, []
    with nogil:
        share_and_poll(call_task, <void*>job, count, call_poll)
    if job[3]:
        raise job[3][0]


cdef void call_task(void* job, int part, int member) noexcept with gil:
    call(<tuple>job, part)


cdef void call_poll(void* job, int part, int member) noexcept with gil:
    call(<tuple>job, -1)


cdef call(tuple job, int part):
    task, poll, failed, errors = job
    try:
        if not errors:
            poll()
            if part >= 0:
                task(part)
    except BaseException as error:
        errors.append(error)
        failed()
