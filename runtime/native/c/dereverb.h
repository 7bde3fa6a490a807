/* Take the late reverberation out of each mic, ahead of fixed beams: it is what the frames from
 * 32 ms back and beyond predict of the present one. The model is stages/dereverb.py. */
#ifndef FB_DEREVERB_H
#define FB_DEREVERB_H

#include "frame.h"

typedef struct {
    int frames;
    const int *lags; /* [frames], in hops: 0, and then those of the frames that predict */
    float memory;    /* in hops */
} fb_dereverb_tables;

extern const fb_stage fb_dereverb_stage;

#endif
