/* Tell the talker from all other sound by direction, bin by bin. The model is core/dsp/masks.py.
 *
 * N. Ito, S. Araki and T. Nakatani, "Complex angular central Gaussian mixture model for directional
 * statistics in mask-based microphone array signal processing", 2016.
 */
#ifndef FB_MASKS_H
#define FB_MASKS_H

#include "bands.h"
#include "running.h"

/* The model gives the reason for each. */
#define FB_MOST_LEARNED 1.0F
#define FB_CERTAIN 30.0F
#define FB_LEAST_SPREAD 0.45F

/* An angular Gaussian in each bin, by the Cholesky factor of its loaded shape. */
typedef struct {
    fb_complex *factors; /* [groups][triangle] */
    fb_real *log_dets;   /* [groups] */
} fb_gaussian;

/* What the design expects of one kind of sound, and what that becomes with what is heard. */
typedef struct {
    const fb_complex *table; /* the expected shape for all the mics, [groups][triangle] */
    float frames;            /* that this weighs as much as */
    fb_gaussian expected, learned;
    fb_running heard;
    fb_complex *shape; /* [triangle]: as learned, in the group that was last updated */
} fb_sound_class;

/* Of one frame to one class. */
typedef struct {
    fb_real distance; /* from what was learned */
    fb_real learned;  /* log p(z) */
    fb_real expected; /* the same, but for the gains' own determinant */
} fb_fit;

fb_sound_class fb_class_layout(fb_arena *arena, const fb_sizes *sizes, float frames, float memory);

/* One group of the expected shape, on the mics in use. It takes the place of `shape`. */
const fb_complex *fb_class_expected(fb_sound_class *sound, const fb_history *history, int group);

/* Go on with this expectation, and with what `sums` has heard. `gains` are [groups][mics]. */
void fb_class_resume(fb_sound_class *sound, const fb_history *history, const fb_complex *table,
                     fb_complex *sums, const fb_real *gains);

/* Bring a group whose turn it is up to date. `gains` are that group's. */
void fb_class_learn(fb_sound_class *sound, fb_history *history, int group, const fb_real *gains,
                    int is_stale);

/* z has an RMS of 1, and `nominal` is z over the gains. `whitened` gets z under what was learned.
 */
void fb_class_fit(fb_fit *fit, const fb_sound_class *sound, int group, int mics,
                  const fb_complex *z, const fb_complex *nominal, fb_complex *whitened);

/* The odds against the talker, before the prior. A bin that is stray is never the talker's. */
FB_INLINE fb_real fb_odds_against(const fb_fit *talker, const fb_fit *rest, fb_mask is_stray) {
    const fb_real never = fb_all(FB_CERTAIN);
    const fb_real by_design = fb_plus(fb_sub(talker->expected, rest->expected), FB_MOST_LEARNED);
    const fb_real log_odds = fb_min(fb_sub(talker->learned, rest->learned), by_design);
    return fb_exp(fb_select(is_stray, never, fb_min(fb_neg(log_odds), never)));
}

/* From those odds to the probability that the talker is the strongest sound: [groups] */
void fb_talker_mask(fb_real *mask, const fb_real *odds, int groups, fb_band speech);

/* Wind, a tap or a crackle. `levels` are |z| over what is expected at each mic. */
FB_INLINE fb_mask fb_is_on_one_mic(const fb_real *levels, int mics) {
    fb_real sum = fb_zero();
    fb_real squares = fb_all(FB_TINY);
    for (int mic = 0; mic < mics; mic++) {
        sum = fb_add(sum, levels[mic]);
        squares = fb_mac(squares, levels[mic], levels[mic]);
    }
    return fb_less(fb_mul(sum, sum), fb_scale(squares, 1 + FB_LEAST_SPREAD * (float)(mics - 1)));
}

#endif
