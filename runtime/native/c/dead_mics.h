/* Notice that a mic has died, and that it has come back. The model is stages/dead_mics.py. */
#ifndef FB_DEAD_MICS_H
#define FB_DEAD_MICS_H

#include "frame.h"

typedef struct {
    int mics;
    int *is_alive;            /* [mics] */
    struct fb_mic_life *life; /* [mics] */
} fb_dead_mics;

fb_dead_mics fb_dead_mics_layout(fb_arena *arena, int mics);
void fb_dead_mics_reset(fb_dead_mics *dead);

/* Take in a frame, and return whether `is_alive` has changed. One mic always stays. */
int fb_dead_mics_update(fb_dead_mics *dead, const fb_frame *frame);

#endif
