/* The FFT of real signals, as NumPy's rfft and irfft.
 *
 * Firmware may swap in its own: replace fft.c with a file that defines these three functions.
 * It then needs nothing of the tables but their size.
 */
#ifndef FB_FFT_H
#define FB_FFT_H

#include "arena.h"
#include "lanes.h"

typedef struct {
    int size; /* samples: 2 * 2^a * 3^b * 5^c */
    /* With n = size / 2 points in a matrix of `rows`, as fft.c lays them out: */
    int rows;
    const float *roots;       /* [rows][re, im]: exp(-2 pi j row / rows) */
    const fb_complex *twists; /* [squares][columns]: exp(-2 pi j row column / n), a row a lane */
    const fb_complex *shares; /* [groups]: (1 - j exp(-2 pi j bin / size)) / 2 */
} fb_fft_tables;

/* It holds only scratch, so stages that run in turn may share one, and it needs no reset. */
typedef struct fb_fft fb_fft;

fb_fft *fb_fft_layout(fb_arena *arena, const fb_fft_tables *tables);

/* From `size` samples, at any alignment, to size / 2 + 1 bins. The lanes after those become 0. */
void fb_fft_forward(fb_fft *fft, const float *samples, fb_complex *spectrum);

/* Back again, with the factor 1 / size. The lanes after the last bin are ignored, and so are the
 * imaginary parts of the first and the last. */
void fb_fft_inverse(fb_fft *fft, const fb_complex *spectrum, float *samples);

#endif
