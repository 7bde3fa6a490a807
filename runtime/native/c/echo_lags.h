/* How much later than the playback its echo comes. The model is core/dsp/echo/lags.py.
 *
 * C. H. Knapp and G. C. Carter, "The generalized correlation method for estimation of time delay",
 * IEEE Transactions on Acoustics, Speech, and Signal Processing 24, 1976.
 */
#ifndef FB_ECHO_LAGS_H
#define FB_ECHO_LAGS_H

#include "echo_hops.h"

/* The signals that are heard: the mean of the mics, and the mean of what is left in them. */
enum { FB_LAGS_MICS, FB_LAGS_ERRORS, FB_LAGS_SIGNALS };

typedef struct {
    float lag;   /* in samples */
    float share; /* of the power that is heard */
    int row, column;
} fb_peak;

/* The lags about one whole number of hops, for one signal. */
typedef struct {
    float whole, chance; /* its sum if all was echo, and its variance if none was */
    /* As of its last turn: */
    float mean, score, odds; /* the mean score, and that of the peak without and with its odds */
    fb_peak peak;
} fb_lag_row;

/* How much of a frame of the playback is new, in the mean of its bins. */
typedef struct {
    float size, square;
} fb_news;

typedef struct {
    fb_hops hops;
    int bins, groups;
    const fb_real *window;
    fb_fft *fft;
    int *turn;
    float *audio;           /* [signals + channels][hop]: the hop before */
    fb_real *recent;        /* [channels][groups] */
    fb_complex *mics;       /* phases: [groups], */
    fb_ring errors, played; /* and frames of [groups] and of [channels][groups] */
    fb_news *news;          /* one for each frame that was played, the latest first */
    fb_complex *cross;      /* [rows][channels][groups] */
    fb_lag_row *rows;       /* the early ones, which both signals share, and then each one's own */
    fb_real *scores;        /* scratch, [2][groups] */
} fb_lags;

/* `fft` has two samples for each of the `bins` that are compared. */
fb_lags fb_lags_layout(fb_arena *arena, const fb_hops *hops, fb_fft *fft, int bins,
                       const fb_real *window);

/* One hop of the signals and then the channels, `row` apart. It says if all rows had their turn. */
int fb_lags_add(const fb_lags *lags, const float *audio);

/* The highest, or NULL if it is no more than chance. */
const fb_peak *fb_lags_peak(const fb_lags *lags, int signal);

/* Of the first arrival at the mics, which a reflection may outweigh. */
float fb_lags_first(const fb_lags *lags, const fb_peak *peak);

#endif
