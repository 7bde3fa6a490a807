/* The short-time Fourier transform of a stream, and its inverse. The model is core/dsp/stft.py.
 *
 * Frames overlap by half. Each loses its DC offset before it is transformed, since the window would
 * spread that over the lowest bins. Samples come and go in whole hops, as [channel][hop].
 */
#ifndef FB_STFT_H
#define FB_STFT_H

#include "fft.h"
#include "frame.h"

typedef struct {
    fb_fft_tables fft;
    const fb_real *window;
    const fb_real *to_offset; /* gives the constant that fits a frame best */
} fb_stft_tables;

/* What all analyses and syntheses of a chain share. It holds no audio. */
typedef struct {
    const fb_stft_tables *tables;
    int hop, bins; /* bins beyond these are dropped */
    fb_fft *fft;
    fb_real *samples;
    fb_complex *spectrum;
} fb_stft;

typedef struct {
    int channels;
    int length; /* of a frame, and of the delay after it */
    float *audio;
} fb_analysis;

typedef struct {
    int channels;
    float *ready, *overlap; /* [channels][hop] */
} fb_synthesis;

fb_stft fb_stft_layout(fb_arena *arena, const fb_stft_tables *tables, int bins);

/* Its frames end `delay` samples in the past. */
fb_analysis fb_analysis_layout(fb_arena *arena, const fb_stft *stft, int channels, int delay);
void fb_analysis_reset(fb_analysis *analysis);
/* Take in a hop, and give spectra [channels][groups], and offsets [channels] unless NULL. */
void fb_analyse(const fb_stft *stft, fb_analysis *analysis, const float *hop, fb_complex *spectra,
                float *offsets);

/* It adds frames up again, two hops late. */
fb_synthesis fb_synthesis_layout(fb_arena *arena, const fb_stft *stft, int channels);
void fb_synthesis_reset(const fb_stft *stft, fb_synthesis *synthesis);
/* Take in a frame, and leave the next hop in `ready`. */
void fb_synthesise(const fb_stft *stft, fb_synthesis *synthesis, const fb_complex *spectra,
                   const float *offsets);

#endif
