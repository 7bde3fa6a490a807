/* The designs' own weights, on mics that an earlier stage has changed. The model is FixedBeams. */
#ifndef FB_BEAMS_H
#define FB_BEAMS_H

#include "frame.h"

typedef struct {
    const fb_complex *filters; /* [beams][mics][groups]: the conjugates of the weights */
} fb_beams_tables;

extern const fb_stage fb_beams_stage;

#endif
