/* In place of arena.c. A state is one block to the address sanitizer, so this puts a fence after
 * each of its pieces. */
#include <sanitizer/asan_interface.h>
#include <string.h>

#include "arena.h"

#define FENCE 1024 /* bytes */

/* The echo canceller clears and copies many pieces at once. Only a real call can be excused, so
 * memset and memcpy must not be built in. */
const char *__asan_default_suppressions(void);
const char *__asan_default_suppressions(void) {
    return "interceptor_via_fun:^start_model$\n"
           "interceptor_via_fun:^fb_canceller_reset$\n"
           "interceptor_via_fun:^take_over$\n";
}

void *fb_take(fb_arena *arena, int count, size_t size) {
    const size_t start = arena->used;
    const size_t bytes = (size_t)count * size;
    arena->used += (bytes + FB_ALIGNMENT - 1) / FB_ALIGNMENT * FB_ALIGNMENT + FENCE;
    if (!arena->memory) {
        return NULL;
    }
    ASAN_POISON_MEMORY_REGION(arena->memory + start + bytes, arena->used - start - bytes);
    return memset(arena->memory + start, 0, bytes);
}

void *fb_keep(fb_arena *arena, const void *value, size_t size) {
    void *kept = fb_take(arena, 1, size);
    return kept ? memcpy(kept, value, size) : NULL;
}
