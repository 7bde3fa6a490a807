#include "talker.h"

/* The model gives the reason for each. */
#define TALKER_FRAMES 45.0F
#define REST_FRAMES 150.0F
#define GAIN_FRAMES 2.0F
#define LEAD_STEP 0.15F
#define MOST_LEAD 5.0F
#define GAINS_FROM_REST 0.1F
#define MOST_STRAY 0.3F

fb_talker fb_talker_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *response,
                           const fb_complex *covariance) {
    fb_talker talker = {.covariance = covariance};
    talker.heard = FB_TAKE(arena, sizes->groups * fb_triangle(sizes->mics), fb_complex);
    talker.response = fb_response_layout(arena, sizes, response);
    return talker;
}

void fb_talker_reset(fb_talker *talker, const fb_history *history) {
    FB_CLEAR(talker->heard, history->groups * fb_triangle(history->mics));
    fb_response_reset(&talker->response, history);
}

fb_estimator fb_estimator_layout(fb_arena *arena, const fb_sizes *sizes, const fb_complex *noise,
                                 fb_band speech, float memory) {
    const int groups = sizes->groups;
    const int mics = sizes->mics;
    fb_estimator estimator = {.noise = noise, .speech = speech, .kept = fb_kept(1, memory)};
    estimator.talker = fb_class_layout(arena, sizes, TALKER_FRAMES, memory);
    estimator.rest = fb_class_layout(arena, sizes, REST_FRAMES, memory);
    estimator.rest.heard.sums = FB_TAKE(arena, groups * fb_triangle(mics), fb_complex);
    estimator.learner = fb_learner_layout(arena, sizes, memory);
    estimator.nominal = FB_TAKE(arena, groups * mics, fb_real);
    estimator.levels = FB_TAKE(arena, groups * mics, fb_real);
    estimator.gains = FB_TAKE(arena, groups * mics, fb_real);
    estimator.matched = FB_TAKE(arena, groups * mics, fb_complex);
    estimator.log_gains = FB_TAKE(arena, groups, fb_real);
    estimator.mask = FB_TAKE(arena, groups, fb_real);
    estimator.residual = FB_TAKE(arena, groups, fb_real);
    estimator.power = FB_TAKE(arena, groups, fb_real);
    estimator.odds = FB_TAKE(arena, groups, fb_real);
    estimator.own = FB_TAKE(arena, groups, fb_real);
    estimator.leads = FB_TAKE(arena, groups, fb_real);
    estimator.talker_distances = FB_TAKE(arena, groups, fb_real);
    estimator.rest_distances = FB_TAKE(arena, groups, fb_real);
    estimator.is_stray = FB_TAKE(arena, groups, fb_mask);
    estimator.latest_levels = FB_TAKE(arena, groups * mics, fb_real);
    estimator.z = FB_TAKE(arena, mics, fb_complex);
    estimator.nominal_z = FB_TAKE(arena, mics, fb_complex);
    estimator.whitened = FB_TAKE(arena, mics, fb_complex);
    return estimator;
}

void fb_estimator_reset(fb_estimator *estimator, const fb_history *history) {
    fb_complex *heard = estimator->rest.heard.sums;
    for (int i = 0; i < history->groups * history->mics; i++) {
        estimator->levels[i] = fb_zero();
        estimator->gains[i] = fb_all(1);
    }
    FB_CLEAR(estimator->log_gains, history->groups);
    FB_CLEAR(heard, history->groups * fb_triangle(history->mics));
    fb_class_resume(&estimator->rest, history, estimator->noise, heard, estimator->gains);
    fb_learner_reset(&estimator->learner, history);
    estimator->lead = 0;
}

/* L^-1 a at a norm of 1, for the factor L of the learned rest. */
static void match(fb_estimator *estimator, int group, int mics) {
    fb_complex *matched = estimator->matched + group * mics;
    fb_whiten(matched, estimator->rest.learned.factors + group * fb_triangle(mics),
              estimator->learner.response->learned + group * mics, mics);
    fb_scale_all(matched, matched, fb_rsqrt(fb_squared_norm(matched, mics)), mics);
}

/* Half way in power between the talker and the noise. */
static void expect_levels(fb_estimator *estimator, const fb_history *history, int group) {
    const int mics = history->mics;
    fb_complex *look = estimator->z;
    fb_real level;
    fb_expected_look(look, &level, estimator->learner.response, history, group);
    const fb_complex *noise = fb_class_expected(&estimator->rest, history, group);
    for (int mic = 0; mic < mics; mic++) {
        const fb_real power =
            fb_scale(fb_add(fb_power(look[mic]), noise[fb_diagonal(mic)].re), 0.5F);
        estimator->nominal[group * mics + mic] = fb_plus(fb_sqrt(power), 1e-3F);
    }
}

FB_KERNEL void fb_estimator_listen_to(fb_estimator *estimator, const fb_history *history,
                                      fb_talker *talker) {
    fb_class_resume(&estimator->talker, history, talker->covariance, talker->heard,
                    estimator->gains);
    fb_learner_listen_to(&estimator->learner, history, &talker->response);
    for (int group = 0; group < history->groups; group++) {
        expect_levels(estimator, history, group);
        match(estimator, group, history->mics);
    }
}

void fb_estimator_break_off(fb_estimator *estimator, const fb_history *history) {
    fb_running_break_off(&estimator->talker.heard, history);
    fb_running_break_off(&estimator->rest.heard, history);
    fb_running_break_off(&estimator->learner.onsets, history);
}

/* Note a group's power and its levels, and leave its direction in `z` and `nominal_z`. */
static void normalise(fb_estimator *estimator, const fb_history *history, int group) {
    const int mics = history->mics;
    const fb_complex *x = fb_past(history, 0, group);
    const fb_real power = fb_plus(fb_scale(fb_squared_norm(x, mics), 1 / (float)mics), FB_TINY);
    const fb_real inverse = fb_rsqrt(power);
    for (int mic = 0, i = group * mics; mic < mics; mic++, i++) {
        const fb_complex z = fb_cscale(x[mic], inverse);
        estimator->z[mic] = z;
        estimator->nominal_z[mic] = fb_cscale(z, fb_div(fb_all(1), estimator->gains[i]));
        estimator->latest_levels[i] = fb_div(fb_sqrt(fb_power(z)), estimator->nominal[i]);
    }
    estimator->power[group] = power;
}

/* All that one group shows by itself, before the frame's prior is known. */
static void judge(fb_estimator *estimator, int group, int mics) {
    fb_complex *whitened = estimator->whitened;
    fb_fit talker, rest;
    fb_class_fit(&talker, &estimator->talker, group, mics, estimator->z, estimator->nominal_z,
                 whitened);
    fb_class_fit(&rest, &estimator->rest, group, mics, estimator->z, estimator->nominal_z,
                 whitened);
    estimator->talker_distances[group] = talker.distance;
    estimator->rest_distances[group] = rest.distance;
    estimator->is_stray[group] = fb_is_on_one_mic(estimator->latest_levels + group * mics, mics);
    estimator->odds[group] = fb_odds_against(&talker, &rest, estimator->is_stray[group]);

    const fb_real expected = fb_sub(rest.expected, fb_scale(estimator->log_gains[group], 2));
    estimator->leads[group] = fb_clip(fb_sub(rest.learned, expected), -MOST_LEAD, MOST_LEAD);
    const fb_real explained = fb_power(fb_inner(whitened, estimator->matched + group * mics, mics));
    const fb_real left = fb_sub(fb_scale(rest.distance, (float)mics), explained);
    estimator->residual[group] = fb_mul(estimator->power[group], fb_max(left, fb_zero()));
}

/* Give each class its share of a group. */
static void share_out(fb_estimator *estimator, const fb_history *history, int group,
                      fb_mask is_suspect) {
    const fb_real own = fb_where(fb_not(is_suspect), estimator->mask[group]);
    const fb_real other = fb_sub(fb_all(1), estimator->mask[group]);
    const fb_real to_z = fb_rsqrt(estimator->power[group]);
    const fb_real of_talker = fb_sqrt(fb_div(own, estimator->talker_distances[group]));
    const fb_real of_rest = fb_sqrt(fb_div(other, estimator->rest_distances[group]));
    fb_running_add(&estimator->talker.heard, history, group, fb_mul(of_talker, to_z));
    fb_running_add(&estimator->rest.heard, history, group, fb_mul(of_rest, to_z));
    estimator->own[group] = own;
    estimator->leads[group] = fb_mul(estimator->leads[group], other);
}

static void add_levels(fb_estimator *estimator, const fb_history *history) {
    for (int group = 0, i = 0; group < history->groups; group++) {
        const fb_real share = fb_plus(estimator->own[group], GAINS_FROM_REST);
        for (int mic = 0; mic < history->mics; mic++, i++) {
            const fb_real kept = fb_scale(estimator->levels[i], estimator->kept);
            estimator->levels[i] = fb_mac(kept, estimator->latest_levels[i], share);
        }
    }
}

FB_KERNEL void fb_estimator_hear(fb_estimator *estimator, const fb_history *history,
                                 const fb_mask *is_suspect) {
    const fb_band speech = estimator->speech;
    const float speech_bins = (float)fb_band_bins(speech);
    for (int group = 0; group < history->groups; group++) {
        normalise(estimator, history, group);
        judge(estimator, group, history->mics);
    }
    fb_talker_mask(estimator->mask, estimator->odds, history->groups, speech);
    for (int group = 0; group < history->groups; group++) {
        share_out(estimator, history, group, is_suspect[group]);
    }
    fb_learner_hear(&estimator->learner, history, estimator->power, estimator->mask,
                    estimator->own);
    if ((float)fb_band_count(speech, estimator->is_stray) / speech_bins < MOST_STRAY) {
        add_levels(estimator, history);
    }
    const float lead = fb_band_sum(speech, estimator->leads) / speech_bins;
    estimator->lead += LEAD_STEP * (lead - estimator->lead);
}

static const fb_real *learn_gains(fb_estimator *estimator, const fb_history *history, int group) {
    const int mics = history->mics;
    fb_real *gains = estimator->gains + group * mics;
    fb_real squares = fb_zero();
    for (int mic = 0; mic < mics; mic++) {
        fb_real levels[FB_NEAR_GROUPS];
        for (int i = 0; i < FB_NEAR_GROUPS; i++) {
            levels[i] = estimator->levels[fb_near_group(group, i, history->groups) * mics + mic];
        }
        gains[mic] = fb_plus(fb_mean_nearby(levels, group, history->bins), GAIN_FRAMES);
        squares = fb_mac(squares, gains[mic], gains[mic]);
    }
    const fb_real to_unit_rms = fb_rsqrt(fb_scale(squares, 1 / (float)mics));
    fb_real logs = fb_zero();
    for (int mic = 0; mic < mics; mic++) {
        gains[mic] = fb_mul(gains[mic], to_unit_rms);
        logs = fb_add(logs, fb_log(gains[mic]));
    }
    estimator->log_gains[group] = logs;
    return gains;
}

FB_KERNEL void fb_estimator_learn(fb_estimator *estimator, fb_history *history) {
    fb_learner_look_nearby(&estimator->learner, history);
    for (int group = history->first; group < history->end; group++) {
        const fb_real *gains = learn_gains(estimator, history, group);
        fb_class_learn(&estimator->rest, history, group, gains, fb_has_noise_changed(estimator));
        fb_class_learn(&estimator->talker, history, group, gains, 0);
        fb_learner_learn(&estimator->learner, history, group, gains, estimator->rest.shape);
        match(estimator, group, history->mics);
    }
}
