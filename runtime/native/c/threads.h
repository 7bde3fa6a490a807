/* What one thread needs to hand data to another without a lock. */
#ifndef FB_THREADS_H
#define FB_THREADS_H

#include "vectors.h"

#ifdef _MSC_VER
#include <intrin.h>
#endif

/* Put it between the data and the volatile count that says they are there, on both sides. */
FB_INLINE void fb_fence(void) {
#if defined(__GNUC__)
    __atomic_thread_fence(__ATOMIC_ACQ_REL);
#elif defined(_M_ARM64)
    __dmb(_ARM64_BARRIER_ISH);
#elif defined(_MSC_VER)
    _ReadWriteBarrier();
#endif
}

#endif
