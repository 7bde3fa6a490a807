/* A playback, and its way through a model to the paths. The model is core/dsp/echo/source.py. */
#ifndef FB_ECHO_SOURCE_H
#define FB_ECHO_SOURCE_H

#include "echo_loudspeaker.h"
#include "echo_playback.h"

/* Hops for which a sound may still be within the bulk delay, and within the paths. */
typedef struct {
    int pending, ringing;
} fb_sounding;

typedef struct {
    fb_hops hops;
    int past;       /* samples that are kept before the present hop */
    float *given;   /* [channels][past + row] */
    float *bent;    /* [channels][the longest kernel + row] */
    float *present; /* [channels][tile + row]: zeros, and then this hop as the room gets it */
    float *before;  /* [channels][hop]: and the hop before */
    fb_ring played; /* of [channels][groups], one more than the paths have parts */
    fb_sounding *sounding;
} fb_source;

fb_source fb_source_layout(fb_arena *arena, const fb_hops *hops);

/* The present hop of a channel, as it was given. */
FB_INLINE float *fb_source_given(const fb_source *source, int channel) {
    return &source->given[channel * (source->past + source->hops.row) + source->past];
}

/* Bend and delay samples `from` to `to` of that. It gives the hop so far, after a tile of zeros. */
const float *fb_source_play(const fb_source *source, const fb_loudspeaker *speaker,
                            const fb_delay *delay, int channel, int from, int to);

/* Complete the latest frame of `played`. It gives the hop's variance in its loudest channel. */
float fb_source_end_hop(const fb_source *source);

/* Begin a new frame of `played`, which holds only the hop before until this one ends. */
void fb_source_next_hop(const fb_source *source);

#endif
