/* All that depends on the compiler: vectors of FB_WIDTH floats, on which lanes.h is built.
 *
 * Define FB_PLAIN for nothing but C99, or FB_NO_DISPATCH to leave the choice of instructions to the
 * compiler's flags.
 */
#ifndef FB_VECTORS_H
#define FB_VECTORS_H

#include <stdint.h>
#include <string.h>

/* FB_KERNEL marks a hot function. It is compiled twice, with all that it calls in its own file, and
 * the loader picks AVX2 and FMA where the CPU has them. It must take and give groups by pointer. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(__AVX2__) &&           \
    !defined(__SANITIZE_THREAD__) && !defined(FB_PLAIN) && !defined(FB_NO_DISPATCH)
#define FB_KERNEL __attribute__((target_clones("arch=x86-64-v3", "default"), flatten))
#define FB_WIDTH 8
#else
#define FB_KERNEL
#if !defined(__GNUC__) || defined(FB_PLAIN)
#define FB_WIDTH 1
#elif defined(__AVX2__)
#define FB_WIDTH 8
#elif defined(__SSE2__) || defined(__ARM_NEON)
#define FB_WIDTH 4
#else
#define FB_WIDTH 1
#endif
#endif

#if FB_WIDTH > 1

/* A product and a sum may fuse, which strict C99 allows only within one expression. */
#ifdef __clang__
#pragma clang fp contract(fast)
#else
#pragma GCC optimize("fp-contract=fast")
/* Or gcc 12 spreads neighbouring floats over the lanes by way of the stack, ten times slower. */
#pragma GCC optimize("no-tree-slp-vectorize")
#pragma GCC diagnostic ignored "-Wpsabi" /* no vector is passed to a function that is not inlined  \
                                          */
#endif

#define FB_INLINE static inline __attribute__((always_inline, unused))
#define FB_UNROLL _Pragma("GCC unroll 8")

typedef float fb_floats __attribute__((vector_size(4 * FB_WIDTH), aligned(4)));
typedef int32_t fb_ints __attribute__((vector_size(4 * FB_WIDTH), aligned(4)));

#if FB_WIDTH == 8 && !defined(__clang__) /* in a kernel, gcc would fill a list lane by lane */
#define FB_SPLAT(x) __builtin_shuffle((fb_floats){x}, (fb_ints){0})
#elif FB_WIDTH == 8
#define FB_SPLAT(x) ((fb_floats){x, x, x, x, x, x, x, x})
#else
#define FB_SPLAT(x) ((fb_floats){x, x, x, x})
#endif
#define FB_ELEMENT(vector, index) ((vector)[index])
#define FB_LESS(a, b) ((a) < (b))
#define FB_TO_FLOATS(ints) __builtin_convertvector(ints, fb_floats)
#define FB_TO_INTS(floats) __builtin_convertvector(floats, fb_ints)
#define fb_bits(floats) ((fb_ints)(floats))
#define fb_from_bits(ints) ((fb_floats)(ints))

#else

#define FB_INLINE static inline
#define FB_UNROLL

typedef float fb_floats;
typedef int32_t fb_ints;

#define FB_SPLAT(x) (x)
#define FB_ELEMENT(vector, index) (vector)
#define FB_LESS(a, b) (-(int32_t)((a) < (b)))
#define FB_TO_FLOATS(ints) ((float)(ints))
#define FB_TO_INTS(floats) ((int32_t)(floats))

FB_INLINE int32_t fb_bits(float x) {
    int32_t bits = 0;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

FB_INLINE float fb_from_bits(int32_t bits) {
    float x = 0;
    memcpy(&x, &bits, sizeof x);
    return x;
}

#endif

#endif
