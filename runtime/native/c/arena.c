#include "arena.h"

#include <string.h>

void *fb_take(fb_arena *arena, int count, size_t size) {
    const size_t start = arena->used;
    const size_t bytes = (size_t)count * size;
    arena->used += (bytes + FB_ALIGNMENT - 1) / FB_ALIGNMENT * FB_ALIGNMENT;
    return arena->memory ? memset(arena->memory + start, 0, bytes) : NULL;
}

void *fb_keep(fb_arena *arena, const void *value, size_t size) {
    void *kept = fb_take(arena, 1, size);
    return kept ? memcpy(kept, value, size) : NULL;
}
