/* The bend that a small loudspeaker and its amplifier give to loud samples. The model is
 * core/dsp/echo/loudspeaker.py.
 *
 * A. Stenger and W. Kellermann, "Adaptation of a memoryless preprocessor for nonlinear acoustic
 * echo cancelling", Signal Processing 80, 2000.
 */
#ifndef FB_ECHO_LOUDSPEAKER_H
#define FB_ECHO_LOUDSPEAKER_H

#include "echo_paths.h"

#define FB_CURVE_TERMS 16

typedef struct {
    fb_hops hops;
    const float *knees;  /* [terms] */
    float *coefficients; /* [terms] */
    float *information;  /* [terms][terms] */
    float *audio;        /* [channels][hop + row]: the last two hops that it learned from */
    fb_ring terms;       /* of [channels][terms][groups] */
    float *system;       /* scratch, [terms][terms] */
} fb_loudspeaker;

fb_loudspeaker fb_loudspeaker_layout(fb_arena *arena, const fb_hops *hops, const float *knees);

/* From zeros to a straight line. */
void fb_loudspeaker_start(const fb_loudspeaker *speaker);

/* It reads and writes whole groups. */
void fb_loudspeaker_bend(const fb_loudspeaker *speaker, const float *in, float *out, int count);

/* Where the caller puts a channel's delayed hop, unbent, before it learns. */
FB_INLINE float *fb_loudspeaker_input(const fb_loudspeaker *speaker, int channel) {
    return &speaker->audio[channel * (speaker->hops.hop + speaker->hops.row) + speaker->hops.hop];
}

/* From the errors of the paths, which the doubt has weighed. */
void fb_loudspeaker_learn(const fb_loudspeaker *speaker, const fb_paths *paths,
                          const fb_doubt *doubt);

#endif
