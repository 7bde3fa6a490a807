/* In place of fft.c, as firmware might bring: the textbook's recursion, written from fft.h alone.
 */
#include <math.h>

#include "fft.h"

#define MOST_RADIX 5
#define TURN 6.283185307179586

typedef struct {
    float re, im;
} point;

struct fb_fft {
    int size;
    point *roots, *in, *out;
};

fb_fft *fb_fft_layout(fb_arena *arena, const fb_fft_tables *tables) {
    const int size = tables->size;
    point *roots = FB_TAKE(arena, size, point);
    for (int k = 0; roots && k < size; k++) {
        roots[k] = (point){(float)cos(TURN * k / size), (float)-sin(TURN * k / size)};
    }
    point *in = FB_TAKE(arena, size, point);
    const fb_fft fft = {size, roots, in, FB_TAKE(arena, size, point)};
    return fb_keep(arena, &fft, sizeof fft);
}

/* The DFT of every `step`th point. */
static void dft(const fb_fft *fft, const point *in, int step, point *out) {
    const int count = fft->size / step;
    if (count == 1) {
        *out = *in;
        return;
    }
    const int radix = count % 2 == 0 ? 2 : count % 3 == 0 ? 3 : 5;
    const int part = count / radix;
    for (int r = 0; r < radix; r++) {
        dft(fft, in + r * step, step * radix, out + r * part);
    }
    for (int k = 0; k < part; k++) {
        point sums[MOST_RADIX] = {{0, 0}};
        for (int q = 0; q < radix; q++) {
            for (int r = 0; r < radix; r++) {
                const point x = out[r * part + k];
                const point w = fft->roots[r * (q * part + k) * step % fft->size];
                sums[q].re += x.re * w.re - x.im * w.im;
                sums[q].im += x.re * w.im + x.im * w.re;
            }
        }
        for (int q = 0; q < radix; q++) {
            out[q * part + k] = sums[q];
        }
    }
}

void fb_fft_forward(fb_fft *fft, const float *samples, fb_complex *spectrum) {
    for (int n = 0; n < fft->size; n++) {
        fft->in[n] = (point){samples[n], 0};
    }
    dft(fft, fft->in, 1, fft->out);
    FB_CLEAR(spectrum, fb_groups(fft->size / 2 + 1));
    for (int k = 0; k <= fft->size / 2; k++) {
        fb_bins(&spectrum[k / FB_LANES].re)[k % FB_LANES] = fft->out[k].re;
        fb_bins(&spectrum[k / FB_LANES].im)[k % FB_LANES] = fft->out[k].im;
    }
}

void fb_fft_inverse(fb_fft *fft, const fb_complex *spectrum, float *samples) {
    for (int k = 0; k <= fft->size / 2; k++) {
        const float re = fb_lane(spectrum[k / FB_LANES].re, k % FB_LANES);
        const float im = fb_lane(spectrum[k / FB_LANES].im, k % FB_LANES);
        fft->in[k] = (point){re, -im};
        fft->in[(fft->size - k) % fft->size] = (point){re, im};
    }
    dft(fft, fft->in, 1, fft->out);
    for (int n = 0; n < fft->size; n++) {
        samples[n] = fft->out[n].re / (float)fft->size;
    }
}
