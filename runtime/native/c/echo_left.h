/* The power of the echo that the canceller leaves: its own errors, the room's tail, distortion.
 * The model is core/dsp/echo/left.py.
 */
#ifndef FB_ECHO_LEFT_H
#define FB_ECHO_LEFT_H

#include "echo_hops.h"

#define FB_LEFT_TERMS 3

typedef struct {
    fb_real gains[FB_LEFT_TERMS], terms[FB_LEFT_TERMS];
    fb_real missed, noise;
} fb_left_group;

/* It has the bins of the frame, which may be fewer than the canceller's. */
typedef struct {
    int bins, groups;
    fb_real *echo;
    fb_left_group *state;
} fb_left;

fb_left fb_left_layout(fb_arena *arena, int bins);
void fb_left_reset(const fb_left *left);

/* From the powers of a frame, and of its last hop's `estimate` and what that `missed`. */
void fb_left_update(const fb_left *left, const fb_real *heard, const fb_real *estimate,
                    const fb_real *missed, fb_real *power);

#endif
