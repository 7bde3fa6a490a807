#include "adaptive.h"

#include "dead_mics.h"
#include "minimum_power.h"
#include "talker.h"

/* Of two estimates of the noise that is left. */
#define RESIDUAL_SHARE 0.6F
#define MASK_SHARE 0.15F

#define MOST_POWER 1e33F /* for ratios whose divisor can be nothing, which would overflow */
#define NOBODY (-1)

typedef struct {
    fb_talker talker;
    int is_known; /* or else it is reset when it is next listened to, which spreads that work */
} seat;

typedef struct {
    const fb_adaptive_channel *tables;
    int who;
    seat *seats; /* [talkers] */
    fb_estimator estimator;
    fb_distortionless filter;
    fb_complex *weights; /* [groups][frames][mics] */

    /* Each is [groups]. */
    fb_complex *gain; /* as in the start, for the mics in use */
    fb_real *floor;
    fb_real *unit_power;        /* the latest output's, for a gain of 1 */
    fb_real *passed, *residual; /* running sums of the output and the residual, less the talker */
} adaptive_beam;

typedef struct {
    int channels;
    fb_stack stack;
    fb_dead_mics dead;
    fb_history history;
    adaptive_beam *beams; /* [channels] */
} adaptive;

static adaptive_beam beam_layout(fb_arena *arena, const fb_adaptive_tables *tables,
                                 const fb_adaptive_channel *own, const fb_sizes *sizes) {
    const fb_stack stack = {tables->frames, tables->lags};
    adaptive_beam beam = {.tables = own};
    beam.seats = FB_TAKE(arena, own->talkers, seat);
    for (int who = 0; who < own->talkers; who++) {
        const fb_adaptive_start *start = &own->starts[who];
        const fb_talker talker = fb_talker_layout(arena, sizes, start->response, start->covariance);
        if (beam.seats) {
            beam.seats[who].talker = talker;
        }
    }
    beam.estimator = fb_estimator_layout(arena, sizes, own->noise, tables->speech, tables->memory);
    beam.filter =
        fb_distortionless_layout(arena, sizes, stack, tables->blocked, own->noise, tables->memory);
    beam.weights = FB_TAKE(arena, sizes->groups * stack.frames * sizes->mics, fb_complex);
    beam.gain = FB_TAKE(arena, sizes->groups, fb_complex);
    beam.floor = FB_TAKE(arena, sizes->groups, fb_real);
    beam.unit_power = FB_TAKE(arena, sizes->groups, fb_real);
    beam.passed = FB_TAKE(arena, sizes->groups, fb_real);
    beam.residual = FB_TAKE(arena, sizes->groups, fb_real);
    return beam;
}

static void *layout(fb_arena *arena, const void *given, const fb_sizes *sizes) {
    const fb_adaptive_tables *tables = given;
    adaptive stage = {.channels = sizes->channels, .stack = {tables->frames, tables->lags}};
    stage.dead = fb_dead_mics_layout(arena, sizes->mics);
    stage.history = fb_history_layout(arena, sizes, stage.stack);
    stage.beams = FB_TAKE(arena, stage.channels, adaptive_beam);
    for (int channel = 0; channel < stage.channels; channel++) {
        const adaptive_beam beam = beam_layout(arena, tables, &tables->channels[channel], sizes);
        if (stage.beams) {
            stage.beams[channel] = beam;
        }
    }
    return fb_keep(arena, &stage, sizeof stage);
}

/* Learn afresh, on the mics that are alive. */
static void restart(adaptive *stage) {
    const fb_history *history = &stage->history;
    fb_history_reset(&stage->history, stage->dead.is_alive);
    for (adaptive_beam *beam = stage->beams; beam < stage->beams + stage->channels; beam++) {
        beam->who = NOBODY;
        for (int who = 0; who < beam->tables->talkers; who++) {
            beam->seats[who].is_known = 0;
        }
        fb_estimator_reset(&beam->estimator, history);
        fb_distortionless_reset(&beam->filter, history);
        FB_CLEAR(beam->passed, history->groups);
        FB_CLEAR(beam->residual, history->groups);
    }
}

static void reset(void *state) {
    adaptive *stage = state;
    fb_dead_mics_reset(&stage->dead);
    restart(stage);
}

/* Give weights that pass the talker unchanged the design's band, level and delay. */
static void apply_gain(fb_complex *weights, fb_complex gain, int size) {
    for (int i = 0; i < size; i++) {
        weights[i] = fb_cmul_conj(weights[i], gain);
    }
}

/* The design's weights, or with a mic left out, the delay-and-sum of the others. */
FB_KERNEL static void start_weights(adaptive_beam *beam, const fb_history *history, int size) {
    const fb_adaptive_start *start = &beam->tables->starts[beam->who];
    const fb_response *response = &beam->seats[beam->who].talker.response;
    const int mics = history->mics;
    FB_CLEAR(beam->weights, history->groups * size);
    for (int group = 0; group < history->groups; group++) {
        fb_complex *weights = beam->weights + group * size;
        fb_real level;
        fb_expected_look(weights, &level, response, history, group);
        beam->gain[group] = fb_cscale(start->gain[group], level);
        beam->floor[group] = fb_div(start->floor[group], fb_plus(fb_mul(level, level), FB_TINY));
        if (mics == history->all_mics) {
            fb_pick_vector(weights, history, start->weights, group);
        } else {
            apply_gain(weights, fb_cscale(beam->gain[group], fb_all(1 / (float)mics)), mics);
        }
    }
}

static void listen_to(adaptive_beam *beam, const fb_history *history, int size, int who) {
    seat *chosen = &beam->seats[who];
    if (!chosen->is_known) {
        fb_talker_reset(&chosen->talker, history);
        chosen->is_known = 1;
    }
    beam->who = who;
    fb_estimator_listen_to(&beam->estimator, history, &chosen->talker);
    start_weights(beam, history, size);
}

FB_KERNEL static void form(adaptive_beam *beam, const fb_history *history, fb_stack stack,
                           fb_complex *out) {
    const int size = stack.frames * history->mics;
    for (int group = 0; group < history->groups; group++) {
        out[group] = fb_filtered(history, stack, 0, group, beam->weights + group * size);
        const fb_real gain = fb_plus(fb_power(beam->gain[group]), FB_TINY);
        beam->unit_power[group] = fb_min(fb_div(fb_power(out[group]), gain), fb_all(MOST_POWER));
    }
}

FB_KERNEL static void solve(adaptive_beam *beam, fb_history *history, int size) {
    const fb_complex *response = beam->seats[beam->who].talker.response.learned;
    const int is_stale = fb_has_noise_changed(&beam->estimator);
    for (int group = history->first; group < history->end; group++) {
        fb_complex *weights = beam->weights + group * size;
        fb_distortionless_weights(weights, &beam->filter, history, group,
                                  response + group * history->mics, &beam->floor[group], is_stale);
        apply_gain(weights, beam->gain[group], size);
    }
}

/* Where the talker is not, the beam's power shows how much of the residual it lets through. */
FB_KERNEL static void estimate_noise(adaptive_beam *beam, int groups, const fb_complex *out,
                                     fb_real *noise) {
    const fb_estimator *estimator = &beam->estimator;
    for (int group = 0; group < groups; group++) {
        const fb_real other = fb_sub(fb_all(1), estimator->mask[group]);
        const fb_real power = fb_power(out[group]);
        const fb_real residual = estimator->residual[group];
        const fb_real stacked = beam->filter.covariance.stack_powers[group];
        const fb_real share = fb_div(other, fb_plus(stacked, FB_TINY));
        beam->passed[group] = fb_mac(fb_scale(beam->passed[group], estimator->kept), share, power);
        beam->residual[group] =
            fb_mac(fb_scale(beam->residual[group], estimator->kept), share, residual);
        const fb_real through = fb_div(beam->passed[group], fb_plus(beam->residual[group], 1e-9F));
        const fb_real leak = fb_min(fb_mul(residual, through), fb_all(MOST_POWER));
        noise[group] = fb_mac(fb_scale(leak, RESIDUAL_SHARE), fb_scale(other, MASK_SHARE), power);
    }
}

static void update(void *state, fb_frame *frame) {
    adaptive *stage = state;
    fb_history *history = &stage->history;
    if (fb_dead_mics_update(&stage->dead, frame)) {
        restart(stage);
    }
    const int shows_direction = fb_history_push(history, frame->mics) && history->mics > 1;
    const int size = stage->stack.frames * history->mics;
    for (int channel = 0; channel < stage->channels; channel++) {
        adaptive_beam *beam = &stage->beams[channel];
        fb_complex *out = frame->beams + channel * history->groups;
        fb_real *noise = frame->beam_noise + channel * history->groups;
        if (beam->who != frame->chosen) {
            listen_to(beam, history, size, frame->chosen);
        }
        form(beam, history, stage->stack, out);
        if (!shows_direction) {
            fb_estimator_break_off(&beam->estimator, history);
            fb_running_break_off(&beam->filter.covariance.running, history);
            FB_CLEAR(noise, history->groups);
            continue;
        }
        fb_estimator_hear(&beam->estimator, history, frame->is_echo);
        fb_weighted_add(&beam->filter.covariance, history, beam->unit_power, beam->estimator.mask);
        estimate_noise(beam, history->groups, out, noise);
        fb_estimator_learn(&beam->estimator, history);
        solve(beam, history, size);
    }
}

const fb_stage fb_adaptive_stage = {.layout = layout, .reset = reset, .update = update};
