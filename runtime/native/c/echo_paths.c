#include "echo_paths.h"

fb_paths fb_paths_layout(fb_arena *arena, const fb_hops *hops, const int *turns) {
    fb_paths paths = {.hops = *hops, .turns = turns};
    paths.weights = FB_TAKE(arena, hops->filters * hops->mics * hops->groups, fb_complex);
    paths.first_taps = FB_TAKE(arena, hops->channels * hops->mics * hops->hop, float);
    paths.turn = FB_TAKE(arena, 1, int);
    paths.echoes = FB_TAKE(arena, hops->mics * hops->groups, fb_complex);
    return paths;
}

FB_INLINE fb_complex *weights_of(const fb_paths *paths, int filter) {
    return &paths->weights[filter * paths->hops.mics * paths->hops.groups];
}

enum { CORRECT = 1, PREDICT = 2 };

/* To CORRECT is W += G E, and to PREDICT is Y += W X. The `steps` are known when it is compiled. */
FB_INLINE void pass(const fb_paths *paths, int filter, int steps, const fb_complex *errors,
                    const fb_complex *input) {
    const int groups = paths->hops.groups;
    const int size = paths->hops.mics * groups;
    const fb_complex *gains = paths->hops.spectrum;
    fb_complex *weights = weights_of(paths, filter);
    fb_complex *echoes = paths->echoes;
    for (int row = 0; row < size; row += groups) {
        for (int g = 0, i = row; g < groups; g++, i++) {
            fb_complex w = weights[i];
            if (steps & CORRECT) {
                weights[i] = w = fb_cmac_conj(w, errors[i], gains[g]);
            }
            if (steps & PREDICT) {
                echoes[i] = fb_cmac(echoes[i], w, input[g]);
            }
        }
    }
}

static void rescale(const fb_paths *paths, int filter, const fb_real *scale) {
    for (int m = 0; m < paths->hops.mics; m++) {
        fb_complex *w = &weights_of(paths, filter)[m * paths->hops.groups];
        for (int g = 0; g < paths->hops.groups; g++) {
            w[g] = fb_cscale(w[g], scale[g]);
        }
    }
}

/* Cut a filter back to one hop of taps. */
static void trim(const fb_paths *paths, int filter) {
    const fb_hops *hops = &paths->hops;
    for (int m = 0; m < hops->mics; m++) {
        fb_complex *w = &weights_of(paths, filter)[m * hops->groups];
        const float *taps = fb_hops_inverse(hops, w);
        if (filter < hops->channels) {
            FB_COPY(&paths->first_taps[(filter * hops->mics + m) * hops->hop], taps, hops->hop);
        }
        fb_hops_forward(hops, taps, NULL, w);
    }
}

static void advance_filter(const fb_paths *paths, int filter, const fb_ring *played,
                           const fb_lesson *lesson) {
    const fb_hops *hops = &paths->hops;
    const fb_complex *input = fb_input_of(hops, played, filter);
    const fb_complex *errors = lesson->errors->spectra;
    const int part = filter / hops->channels;
    const int is_due = (*paths->turn + part) % paths->turns[part] == 0;
    fb_complex *gains = hops->spectrum;
    fb_doubt_gains(lesson->doubt, filter, fb_input_of(hops, played, filter + hops->channels),
                   gains);
    if (!is_due && !lesson->scale) {
        pass(paths, filter, CORRECT | PREDICT, errors, input);
        return;
    }
    pass(paths, filter, CORRECT, errors, input);
    if (lesson->scale) {
        rescale(paths, filter, lesson->scale);
    }
    if (is_due) {
        trim(paths, filter);
        fb_doubt_wander(lesson->doubt, filter, weights_of(paths, filter), paths->turns[part]);
    }
    pass(paths, filter, PREDICT, errors, input);
}

FB_KERNEL void fb_paths_advance(const fb_paths *paths, const fb_ring *played,
                                const fb_lesson *lesson, float *echo) {
    const fb_hops *hops = &paths->hops;
    FB_CLEAR(paths->echoes, hops->mics * hops->groups);
    *paths->turn = (*paths->turn + (lesson ? 1 : 0)) % paths->turns[hops->parts - 1];
    for (int f = hops->filters - 1; f >= 0; f--) { /* the first are used next, so they go last */
        if (lesson) {
            advance_filter(paths, f, played, lesson);
        } else {
            pass(paths, f, PREDICT, NULL, fb_input_of(hops, played, f));
        }
    }
    for (int m = 0; m < hops->mics; m++) {
        const float *both = fb_hops_inverse(hops, &paths->echoes[m * hops->groups]);
        FB_COPY(&echo[m * hops->row], &both[hops->hop], hops->hop);
    }
}

FB_KERNEL void fb_paths_add_present(const fb_paths *paths, int channel, const float *present,
                                    int from, int to, float *echo) {
    const fb_hops hops = paths->hops;
    const float *taps = &paths->first_taps[channel * hops.mics * hops.hop];
    for (int n = from; n < to; n += FB_ECHO_TILE) {
        const int samples = fb_fewer(FB_ECHO_TILE, to - n);
        int m = 0;
        for (; m + FB_ECHO_ROWS <= hops.mics; m += FB_ECHO_ROWS) {
            const fb_rows rows = {FB_ECHO_ROWS, hops.hop, hops.row};
            fb_convolve(&present[n], &taps[m * hops.hop], n + samples, rows, samples,
                        &echo[m * hops.row + n]);
        }
        for (; m < hops.mics; m++) {
            fb_convolve(&present[n], &taps[m * hops.hop], n + samples, FB_ONE_ROW, samples,
                        &echo[m * hops.row + n]);
        }
    }
}

FB_KERNEL void fb_paths_mean(const fb_paths *paths, int filter, fb_complex *mean) {
    const fb_hops hops = paths->hops;
    const fb_complex *weights = weights_of(paths, filter);
    for (int g = 0; g < hops.groups; g++) {
        fb_complex sum = fb_czero();
        for (int m = 0; m < hops.mics; m++) {
            sum = fb_cadd(sum, weights[m * hops.groups + g]);
        }
        mean[g] = fb_cscale(sum, fb_all(1 / (float)hops.mics));
    }
}
