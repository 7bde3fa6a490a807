/* The FIR beams: filter each mic and sum, with no added delay.
 *
 * Every output is the same sum in the same order, so no split into blocks changes a sample. A beam
 * has no state of its own, so one that is not asked for costs nothing.
 */
#ifndef FB_FIR_H
#define FB_FIR_H

#include "arena.h"

typedef struct {
    int mics, beams;
    int span;          /* the taps of one beam, with zeros in front to fill whole groups of lanes */
    int most_frames;   /* in one push */
    const float *taps; /* [beams][span], ordered as the samples they meet: oldest frame first */
} fb_fir_tables;

typedef struct fb_fir fb_fir;

fb_fir *fb_fir_layout(fb_arena *arena, const fb_fir_tables *tables);
void fb_fir_reset(fb_fir *fir);

/* Take in up to `most_frames`. Mic m of frame t is samples[t * frame_step + m * mic_step]. */
void fb_fir_push(fb_fir *fir, const float *samples, int frames, int frame_step, int mic_step);

/* One beam of the frames that were pushed last. Frame t goes to out[t * step]. */
void fb_fir_beam(const fb_fir *fir, int beam, float *out, int step);

/* All beams, interleaved, for a caller that keeps the interleaved samples itself. They start
 * span - mics before the first frame, and FB_LANES - 1 frames of anything follow the last. */
void fb_fir_convolve(const fb_fir_tables *tables, const float *samples, float *beams, int frames);

#endif
