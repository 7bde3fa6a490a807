#include "denormals.h"

#if defined(__SSE2__) || defined(_M_X64)

#include <xmmintrin.h>

#define FLUSH 0x8040U /* of MXCSR: flush results to zero, and take inputs as zero */

static uint64_t get_mode(void) { return _mm_getcsr(); }
static void set_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }

#elif defined(__GNUC__) && defined(__aarch64__)

#define FLUSH 0x1000000U /* FZ, of FPCR */

static uint64_t get_mode(void) {
    uint64_t mode = 0;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static void set_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }

#elif defined(__GNUC__) && defined(__ARM_FP)

#define FLUSH 0x1000000U /* FZ, of FPSCR */

static uint64_t get_mode(void) {
    uint32_t mode = 0;
    __asm__ volatile("vmrs %0, fpscr" : "=r"(mode));
    return mode;
}
static void set_mode(uint64_t mode) {
    __asm__ volatile("vmsr fpscr, %0" : : "r"((uint32_t)mode) : "memory");
}

#else

#define FLUSH 0U

static uint64_t get_mode(void) { return 0; }
static void set_mode(uint64_t mode) { (void)mode; }

#endif

uint64_t fb_flush_denormals(void) {
    const uint64_t mode = get_mode();
    set_mode(mode | FLUSH);
    return mode;
}

void fb_restore_mode(uint64_t mode) { set_mode(mode); }
