#include "response.h"

/* The model gives the reason for each. */
#define RESPONSE_FRAMES 2.5F
#define RISE 2.0F
#define RECENT_STEP 0.2F
#define REST_STEP 0.1F
#define MOST_OVER 1e6F
#define FROM_NEAR_BINS 0.6F

fb_response fb_response_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *expected) {
    fb_response response = {.expected = expected};
    response.learned = FB_TAKE(arena, sizes->groups * sizes->mics, fb_complex);
    response.onset_sums = FB_TAKE(arena, sizes->groups * fb_triangle(sizes->mics), fb_complex);
    response.rest_in_onsets = FB_TAKE(arena, sizes->groups, fb_real);
    return response;
}

void fb_response_reset(fb_response *response, const fb_history *history) {
    FB_CLEAR(response->onset_sums, history->groups * fb_triangle(history->mics));
    FB_CLEAR(response->rest_in_onsets, history->groups);
    for (int group = 0; group < history->groups; group++) {
        fb_real level;
        fb_expected_look(response->learned + group * history->mics, &level, response, history,
                         group);
    }
}

FB_KERNEL void fb_expected_look(fb_complex *look, fb_real *level, const fb_response *response,
                                const fb_history *history, int group) {
    fb_pick_vector(look, history, response->expected, group);
    const fb_real inverse = fb_to_unit_rms(look, history->mics);
    fb_scale_all(look, look, inverse, history->mics);
    *level = fb_div(fb_all(1), inverse);
}

fb_learner fb_learner_layout(fb_arena *arena, const fb_sizes *sizes, float memory) {
    fb_learner learner = {.kept = fb_kept(1, memory)};
    learner.onsets = fb_running_layout(arena, sizes->groups, fb_present(), memory);
    learner.recent = FB_TAKE(arena, sizes->groups, fb_real);
    learner.rest = FB_TAKE(arena, sizes->groups, fb_real);
    learner.nearby = FB_TAKE(arena, (sizes->groups / FB_TURN + 1) * sizes->mics, fb_complex);
    learner.look = FB_TAKE(arena, sizes->mics, fb_complex);
    learner.found = FB_TAKE(arena, sizes->mics, fb_complex);
    learner.matrix = FB_TAKE(arena, fb_triangle(sizes->mics), fb_complex);
    return learner;
}

void fb_learner_reset(fb_learner *learner, const fb_history *history) {
    FB_CLEAR(learner->recent, history->groups);
    FB_CLEAR(learner->rest, history->groups);
}

void fb_learner_listen_to(fb_learner *learner, const fb_history *history, fb_response *response) {
    learner->response = response;
    learner->onsets.sums = response->onset_sums;
    fb_running_break_off(&learner->onsets, history);
}

FB_KERNEL void fb_learner_hear(fb_learner *learner, const fb_history *history, const fb_real *power,
                               const fb_real *mask, const fb_real *own) {
    for (int group = 0; group < history->groups; group++) {
        const fb_real now = power[group];
        const fb_real recent = fb_min(learner->recent[group], fb_scale(now, MOST_OVER));
        const fb_real rest = fb_min(learner->rest[group], fb_scale(now, MOST_OVER));
        const fb_real under = fb_min(rest, now); /* under the talker, only a fall is seen */
        const fb_real seen = fb_mac(now, mask[group], fb_sub(under, now));
        learner->recent[group] = fb_toward(recent, now, RECENT_STEP);
        learner->rest[group] = fb_toward(rest, seen, REST_STEP);

        const fb_mask is_onset = fb_greater(now, fb_scale(recent, RISE));
        const fb_real share =
            fb_where(is_onset, fb_mul(own[group], fb_mul(own[group], own[group])));
        fb_running_add(&learner->onsets, history, group, fb_mul(fb_sqrt(share), fb_rsqrt(now)));
        fb_real *in_onsets = &learner->response->rest_in_onsets[group];
        *in_onsets = fb_mac(fb_scale(*in_onsets, learner->kept), share, fb_div(under, now));
    }
}

static fb_complex phase_of(fb_complex a) { return fb_cscale(a, fb_rsqrt(fb_power(a))); }

/* Of the design's response. */
static fb_complex expected_phase(const fb_response *response, const fb_history *history, int group,
                                 int mic) {
    return phase_of(response->expected[group * history->all_mics + history->used[mic]]);
}

/* A mic's errors are smooth in frequency, once the design's own phases are taken out. */
FB_KERNEL void fb_learner_look_nearby(fb_learner *learner, const fb_history *history) {
    const fb_response *response = learner->response;
    fb_complex *nearby = learner->nearby;
    for (int group = history->first; group < history->end; group++) {
        for (int mic = 0; mic < history->mics; mic++) {
            fb_real re[FB_NEAR_GROUPS], im[FB_NEAR_GROUPS];
            for (int i = 0; i < FB_NEAR_GROUPS; i++) {
                const int near = fb_near_group(group, i, history->groups);
                const fb_complex error = fb_cmul_conj(response->learned[near * history->mics + mic],
                                                      expected_phase(response, history, near, mic));
                re[i] = error.re;
                im[i] = error.im;
            }
            const fb_complex mean = fb_complex_of(fb_mean_nearby(re, group, history->bins),
                                                  fb_mean_nearby(im, group, history->bins));
            *nearby++ = fb_cmul(mean, expected_phase(response, history, group, mic));
        }
    }
}

/* The onsets, less the rest that is in them, and with what is expected. The identity moves no
 * eigenvector, and keeps the wanted one the largest in size. */
static void form_covariance(fb_learner *learner, fb_history *history, int group,
                            const fb_real *gains, const fb_complex *rest) {
    const int mics = history->mics;
    const fb_complex *onsets = fb_running_update(&learner->onsets, history, group, 0);
    const fb_real removed = learner->response->rest_in_onsets[group];
    for (int i = 0; i < fb_triangle(mics); i++) {
        learner->matrix[i] = fb_csub(onsets[i], fb_cscale(rest[i], removed));
    }
    fb_add_identity(learner->matrix, fb_scale(removed, (float)mics), mics);

    fb_complex *expected = learner->nearby + (group - history->first) * mics;
    for (int mic = 0; mic < mics; mic++) {
        const fb_real of_design = fb_scale(gains[mic], 1 - FROM_NEAR_BINS);
        expected[mic] = fb_cadd(fb_cscale(learner->look[mic], of_design),
                                fb_cscale(expected[mic], fb_all(FROM_NEAR_BINS)));
    }
    fb_add_outer(learner->matrix, fb_all(RESPONSE_FRAMES), expected, mics);
}

FB_KERNEL void fb_learner_learn(fb_learner *learner, fb_history *history, int group,
                                const fb_real *gains, const fb_complex *rest) {
    const int mics = history->mics;
    fb_complex *learned = learner->response->learned + group * mics;
    fb_real level;
    fb_expected_look(learner->look, &level, learner->response, history, group);
    form_covariance(learner, history, group, gains, rest);
    for (int step = 0; step < 2; step++) { /* of power iteration */
        fb_transform(learner->found, learner->matrix, learned, mics);
        fb_scale_all(learned, learner->found, fb_to_unit_rms(learner->found, mics), mics);
    }
    /* Put it in phase with the design's, and leave it as it is if the two have nothing in common.
     */
    fb_complex common = fb_inner(learner->look, learned, mics);
    common.re = fb_plus(common.re, 1e-15F);
    const fb_complex on_time = phase_of(common);
    for (int mic = 0; mic < mics; mic++) {
        learned[mic] = fb_cmul(learned[mic], on_time);
    }
}
