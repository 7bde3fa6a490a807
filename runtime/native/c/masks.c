#include "masks.h"

#include <math.h>

/* The model gives the reason for each. */
#define LOADING 0.02F
#define LEAST_SHARE 0.05F

static fb_gaussian gaussian_layout(fb_arena *arena, const fb_sizes *sizes) {
    fb_gaussian gaussian;
    gaussian.factors = FB_TAKE(arena, sizes->groups * fb_triangle(sizes->mics), fb_complex);
    gaussian.log_dets = FB_TAKE(arena, sizes->groups, fb_real);
    return gaussian;
}

static void set_shape(fb_gaussian *gaussian, int group, const fb_complex *shape, int mics) {
    fb_complex *factor = gaussian->factors + group * fb_triangle(mics);
    FB_COPY(factor, shape, fb_triangle(mics));
    fb_add_identity(factor, fb_all(LOADING), mics);
    fb_cholesky(factor, mics);
    fb_real logs = fb_zero();
    for (int i = 0; i < mics; i++) {
        logs = fb_add(logs, fb_log(factor[fb_diagonal(i)].re));
    }
    gaussian->log_dets[group] = fb_scale(logs, -2);
}

/* z^H B^-1 z / mics */
static fb_real distance_of(const fb_gaussian *gaussian, int group, int mics, const fb_complex *z,
                           fb_complex *whitened) {
    fb_whiten(whitened, gaussian->factors + group * fb_triangle(mics), z, mics);
    return fb_plus(fb_scale(fb_squared_norm(whitened, mics), 1 / (float)mics), 1e-9F);
}

static fb_real log_density(const fb_gaussian *gaussian, int group, int mics, fb_real distance) {
    return fb_sub(fb_scale(fb_log(distance), (float)-mics), gaussian->log_dets[group]);
}

fb_sound_class fb_class_layout(fb_arena *arena, const fb_sizes *sizes, float frames, float memory) {
    fb_sound_class sound = {.frames = frames};
    sound.expected = gaussian_layout(arena, sizes);
    sound.learned = gaussian_layout(arena, sizes);
    sound.heard = fb_running_layout(arena, sizes->groups, fb_present(), memory);
    sound.shape = FB_TAKE(arena, fb_triangle(sizes->mics), fb_complex);
    return sound;
}

FB_KERNEL const fb_complex *fb_class_expected(fb_sound_class *sound, const fb_history *history,
                                              int group) {
    fb_pick_matrix(sound->shape, history, sound->table, group);
    fb_to_unit_power(sound->shape, history->mics);
    return sound->shape;
}

/* From the expected shape in `shape` to the learned one. */
static void blend(fb_sound_class *sound, int group, int mics, const fb_complex *heard,
                  const fb_real *gains) {
    fb_complex *entry = sound->shape;
    for (int i = 0; i < mics; i++) {
        const fb_real weight = fb_scale(gains[i], sound->frames);
        for (int j = 0; j <= i; j++, entry++) {
            *entry = fb_cadd(*heard++, fb_cscale(*entry, fb_mul(weight, gains[j])));
        }
    }
    fb_to_unit_power(sound->shape, mics);
    set_shape(&sound->learned, group, sound->shape, mics);
}

FB_KERNEL void fb_class_resume(fb_sound_class *sound, const fb_history *history,
                               const fb_complex *table, fb_complex *sums, const fb_real *gains) {
    const int mics = history->mics;
    sound->table = table;
    sound->heard.sums = sums;
    fb_running_break_off(&sound->heard, history);
    for (int group = 0; group < history->groups; group++) {
        set_shape(&sound->expected, group, fb_class_expected(sound, history, group), mics);
        blend(sound, group, mics, sums + group * fb_triangle(mics), gains + group * mics);
    }
}

FB_KERNEL void fb_class_learn(fb_sound_class *sound, fb_history *history, int group,
                              const fb_real *gains, int is_stale) {
    const fb_complex *heard = fb_running_update(&sound->heard, history, group, is_stale);
    fb_class_expected(sound, history, group);
    blend(sound, group, history->mics, heard, gains);
}

FB_KERNEL void fb_class_fit(fb_fit *fit, const fb_sound_class *sound, int group, int mics,
                            const fb_complex *z, const fb_complex *nominal, fb_complex *whitened) {
    const fb_real from_expected = distance_of(&sound->expected, group, mics, nominal, whitened);
    fit->distance = distance_of(&sound->learned, group, mics, z, whitened);
    fit->expected = log_density(&sound->expected, group, mics, from_expected);
    fit->learned = log_density(&sound->learned, group, mics, fit->distance);
}

static void weigh(fb_real *mask, const fb_real *odds, float share, int first, int end) {
    for (int group = first; group < end; group++) {
        mask[group] = fb_div(fb_all(share), fb_plus(fb_scale(odds[group], 1 - share), share));
    }
}

/* The prior is the talker's share of the speech bins. */
FB_KERNEL void fb_talker_mask(fb_real *mask, const fb_real *odds, int groups, fb_band speech) {
    float share = 0.5F;
    for (int pass = 0; pass < 2; pass++) {
        weigh(mask, odds, share, fb_first_group(speech), fb_end_group(speech));
        share = fb_band_sum(speech, mask) / (float)fb_band_bins(speech);
        share = fminf(fmaxf(share, LEAST_SHARE), 1 - LEAST_SHARE);
    }
    weigh(mask, odds, share, 0, groups);
}
