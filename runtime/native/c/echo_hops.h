/* What all parts of the echo canceller share: its sizes, and transforms of two hops.
 *
 * A part's struct holds only sizes and pointers. All that changes lies behind them, in plain data
 * that starts as zeros, so one memset forgets it and one memcpy hands it over.
 */
#ifndef FB_ECHO_HOPS_H
#define FB_ECHO_HOPS_H

#include "fft.h"
#include "frame.h"

#define FB_ECHO_LOUDEST (2 * FB_LOUDEST) /* of an estimate, which may pass a clipped mic's rail */
#define FB_ECHO_FAINTEST 1e-7F /* under the last bit of 24: a playback below it is silence */
#define FB_ECHO_MOST_HOPS 44   /* of the bulk delay */
/* Samples are worked on so many at a time, so their rows have as many to spare at the end. */
#define FB_ECHO_TILE 32

typedef struct {
    int hop, mics, channels, parts;
    int filters;      /* parts * channels: each is one partition of one channel's paths */
    int bins, groups; /* of a spectrum, which is of two hops */
    int row;          /* floats from one hop of samples to the next */
    fb_fft *fft;
    float *samples;       /* scratch, for three rows */
    fb_complex *spectrum; /* scratch, [groups] */
} fb_hops;

fb_hops fb_hops_layout(fb_arena *arena, const fb_sizes *sizes, int parts, const fb_fft_tables *fft);

/* The spectrum of two hops. Either may be NULL for silence, or lie in the scratch. */
void fb_hops_forward(const fb_hops *hops, const float *earlier, const float *later,
                     fb_complex *spectrum);

/* Back again, into the scratch. Of a product of spectra, the later hop is a true convolution. */
float *fb_hops_inverse(const fb_hops *hops, const fb_complex *spectrum);

/* The latest `count` frames of a stream, each of `size` groups. */
typedef struct {
    int count, size;
    int *latest;
    fb_complex *frames;
} fb_ring;

fb_ring fb_ring_layout(fb_arena *arena, int count, int size);

FB_INLINE fb_complex *fb_ring_at(const fb_ring *ring, int age) {
    const int slot = *ring->latest + age;
    return &ring->frames[(slot < ring->count ? slot : slot - ring->count) * ring->size];
}

/* Make the oldest frame the latest, to be written over. */
FB_INLINE fb_complex *fb_ring_turn(const fb_ring *ring) {
    *ring->latest = (*ring->latest ? *ring->latest : ring->count) - 1;
    return fb_ring_at(ring, 0);
}

/* Of `count` floats, after which the rest of a group must be readable. */
typedef struct {
    float mean, least, most;
} fb_extent;

fb_extent fb_extent_of(const float *values, int count);

FB_INLINE fb_extent fb_extent_of_bins(const fb_real *groups, int bins) {
    return fb_extent_of((const float *)groups, bins);
}

/* Filters that are fed alike, and the floats from one's taps, and one's output, to the next's. */
typedef struct {
    int count, taps_step, out_step;
} fb_rows;

#define FB_ECHO_ROWS 2 /* the most: a tile of each must fit the registers */
#define FB_ONE_ROW ((fb_rows){1, 0, 0})

/* out[n] += the sum of taps[k] in[n - k], for so many `samples` of a tile. No sample depends on
 * where its tile starts. */
FB_INLINE void fb_convolve(const float *in, const float *taps, int length, fb_rows rows,
                           int samples, float *out) {
    enum { GROUPS = FB_ECHO_TILE / FB_LANES };
    fb_real sums[FB_ECHO_ROWS][GROUPS];
    FB_UNROLL for (int i = 0; i < rows.count * GROUPS; i++) {
        sums[i / GROUPS][i % GROUPS] = fb_zero();
    }
    for (int k = 0; k < length; k++) {
        FB_UNROLL for (int g = 0; g < GROUPS; g++) {
            const fb_real x = fb_load(&in[g * FB_LANES - k]);
            FB_UNROLL for (int r = 0; r < rows.count; r++) {
                sums[r][g] = fb_mac(sums[r][g], x, fb_all(taps[r * rows.taps_step + k]));
            }
        }
    }
    FB_UNROLL for (int r = 0; r < rows.count; r++) {
        FB_UNROLL for (int g = 0; g < GROUPS; g++) {
            float *to = &out[r * rows.out_step + g * FB_LANES];
            fb_store(to, fb_add(fb_load(to), fb_where(fb_within(g, 0, samples), sums[r][g])));
        }
    }
}

FB_INLINE int fb_fewer(int a, int b) { return a < b ? a : b; }
FB_INLINE int fb_more(int a, int b) { return a > b ? a : b; }

/* One more, for counts that are only compared with a few seconds and must never overflow. */
FB_INLINE int fb_counted(int count) { return count < INT32_MAX / 2 ? count + 1 : count; }

#endif
