/* The frame of spectra that all stages share, and what a stage is. The model is stages/frame.py. */
#ifndef FB_FRAME_H
#define FB_FRAME_H

#include <math.h>

#include "arena.h"
#include "lanes.h"

/* That of 32-bit integers. No sample that reaches a stage is larger, so its powers fit a float. */
#define FB_LOUDEST 2147483648.0F

#define FB_TINY 1e-30F  /* a power far below any sound, which keeps ratios finite */
#define FB_HOP_S 0.016F /* at every rate, or very nearly */

/* Not for a NaN, an infinity, or what is as good as one. */
#define FB_MAX_SAMPLE 1e15F
FB_INLINE int fb_is_sample(float x) { return fabsf(x) <= FB_MAX_SAMPLE; }

typedef struct {
    int rate_hz;
    int hop; /* samples; a frame has twice as many */
    int bins;
    int groups; /* of bins */
    int mics;
    int playback; /* channels */
    int beams;    /* FIR beams, before any is chosen */
    int channels; /* of the output */
} fb_sizes;

/* The latest 32 ms, up to the design's Nyquist frequency. Stages change it in place. */
typedef struct {
    fb_sizes sizes;
    fb_complex *mics;    /* [mics][groups] */
    fb_complex *beams;   /* [channels][groups], known from the beam's place on */
    float *beam_offsets; /* [channels]: the DC that is not in `beams` */
    fb_real *beam_noise; /* [channels][groups]: the power that is not the talker's, if known */
    fb_real *echo;       /* [groups]: the power at a mic that is left of the device's own sound */
    fb_mask *is_echo;    /* [groups]: where that may be the loudest */
    const struct fb_speech *speech; /* set by the stage that listens for speech */
    int chosen;                     /* the beam that is followed */
    double time_s;                  /* in the input, at the frame's end */
} fb_frame;

/* A kind of stage. Each is a constant, fb_NAME_stage, whose tables are an fb_NAME_tables. A chain
 * reaches its code only through this, so a stage that is not chosen is not linked.
 *
 * Samples are planar, [channel][hop], and each call has the `count` of them from `start` on, which
 * all lie within one hop. A hop's `update` follows its last samples. Unused steps are NULL. */
typedef struct fb_stage {
    /* The state, which `reset` is given before any audio. The tables outlive it, the sizes do not.
     */
    void *(*layout)(fb_arena *arena, const void *tables, const fb_sizes *sizes);
    /* Forget all audio so far. */
    void (*reset)(void *state);
    /* Once a hop. */
    void (*update)(void *state, fb_frame *frame);
    /* Work in place on the mics, ahead of all else. The rows of the playback follow theirs. */
    void (*prepare)(void *state, float *input, int start, int count);
    /* Turn the FIR beams into the output's channels, in place in the first rows. */
    void (*mix)(void *state, float *beams, int start, int count);
    /* Whether `mix` will read this beam in the present hop. The others are not computed. */
    int (*mixes_beam)(const void *state, int beam);
    /* Work in place on the output. */
    void (*finish)(void *state, float *out, int start, int count);
    /* Go on, just after a reset, with what a stage of this kind has learned in another chain. */
    void (*take_over)(void *state, void *old);
} fb_stage;

#endif
