/* Memory for a state, cut from one block that the caller owns.
 *
 * An arena with no memory only counts, so the code that lays a state out also gives its size. Such
 * code fills a local struct with what it takes, ends with fb_keep, and writes through no pointer.
 */
#ifndef FB_ARENA_H
#define FB_ARENA_H

#include <stddef.h>

#define FB_ALIGNMENT 32

typedef struct {
    unsigned char *memory; /* aligned to FB_ALIGNMENT, or NULL to count */
    size_t used;           /* bytes */
} fb_arena;

/* Room for `count` items, aligned and zeroed. NULL while counting. */
void *fb_take(fb_arena *arena, int count, size_t size);

/* A copy of `value` in the arena. NULL while counting. */
void *fb_keep(fb_arena *arena, const void *value, size_t size);

#define FB_TAKE(arena, count, type) ((type *)fb_take(arena, count, sizeof(type)))
#define FB_CLEAR(items, count) memset(items, 0, (size_t)(count) * sizeof *(items))
#define FB_COPY(to, from, count) memmove(to, from, (size_t)(count) * sizeof *(to))

#endif
