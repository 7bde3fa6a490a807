/* Apply a gain that varies, and hold it down ahead of any sample that would clip. The model is
 * stages/limiter.py.
 *
 * The gain runs in a straight line over each step, to a value that suits it and the next:
 *
 *     g[k] = min(gain, ceiling / peak[k], ceiling / peak[k + 1])
 *
 * Both ends of a line are then low enough for its step. The audio comes out two steps late.
 */
#ifndef FB_LIMITER_H
#define FB_LIMITER_H

#include "frame.h"

typedef struct {
    int step; /* samples */
    float ceiling;
    float release; /* the factor by which it lets go in a step */
} fb_limiter_tables;

typedef struct {
    const fb_limiter_tables *tables;
    int channels, hop;
    float gain;       /* that is wanted */
    float share;      /* of that, which the peaks allow */
    float start, end; /* of the line over the step that is going out */
    float peak, last_peak;
    float *filling, *waiting; /* [channels][step]; the first still holds the step that goes out */
    int filled;
} fb_limiter;

fb_limiter fb_limiter_layout(fb_arena *arena, const fb_limiter_tables *tables,
                             const fb_sizes *sizes);
void fb_limiter_reset(fb_limiter *limiter);
/* In place, on `count` samples of each channel. The channels are a hop apart. */
void fb_limiter_apply(fb_limiter *limiter, float *audio, int count);

#endif
