#include "level.h"

#include "bands.h"
#include "meter.h"
#include "scalars.h"

#define MOST_GAIN_DB 40.0F /* up or down */
#define RISE 0.3F          /* the share of the way to its goal that the gain goes in a hop, */
#define FALL 0.5F          /* up and down */

#define NOISE_UNDER_DB 30.0F /* a pause is raised no further than to this much under the speech */
#define NOISE_HOPS 10
#define EASE_DB_S 30.0F /* in a pause */

typedef struct {
    float wanted_db, gain_db;
    float noise; /* the power in pauses */
    float *hop;  /* [channels][hop]: the latest samples, before their gain */
    fb_limiter limiter;
    fb_meter *meter;
} fb_level;

static void *layout(fb_arena *arena, const void *any_tables, const fb_sizes *sizes) {
    const fb_level_tables *tables = any_tables;
    fb_level level = {.wanted_db = tables->wanted_db};
    level.hop = FB_TAKE(arena, sizes->channels * sizes->hop, float);
    level.meter = FB_TAKE(arena, 1, fb_meter);
    level.limiter = fb_limiter_layout(arena, &tables->limiter, sizes);
    return fb_keep(arena, &level, sizeof level);
}

static void reset(void *state) {
    fb_level *level = state;
    fb_limiter_reset(&level->limiter);
    FB_CLEAR(level->meter, 1);
    FB_CLEAR(level->hop, level->limiter.channels * level->limiter.hop);
    level->gain_db = level->noise = 0;
}

static void finish(void *state, float *out, int start, int count) {
    fb_level *level = state;
    for (int channel = 0; channel < level->limiter.channels; channel++) {
        const int first = channel * level->limiter.hop + start;
        FB_COPY(level->hop + first, out + first, count);
    }
    fb_limiter_apply(&level->limiter, out + start, count);
}

/* That of the loudest channel, without its DC. */
static float hop_power(const fb_level *level, const fb_sizes *sizes) {
    const float *samples = level->hop;
    float most = 0;
    for (int channel = 0; channel < sizes->channels; channel++, samples += sizes->hop) {
        const float offset = fb_mean(samples, sizes->hop);
        float energy = 0;
        for (int n = 0; n < sizes->hop; n++) {
            energy += (samples[n] - offset) * (samples[n] - offset);
        }
        most = fmaxf(most, energy);
    }
    return most / (float)sizes->hop;
}

/* A sound that is still on trial can lower it, but not raise it. */
static float speech_gain_db(const fb_level *level) {
    const fb_meter *meter = level->meter;
    const float level_db = fmaxf(meter->has_level ? meter->level_db : level->wanted_db,
                                 fb_meter_on_trial_db(meter) - FB_LOUD_WORD_DB);
    return fb_limited(level->wanted_db - level_db, MOST_GAIN_DB);
}

/* The present gain, or less if the noise would be heard, but no less than 0 dB for that. */
static float pause_gain_db(const fb_level *level) {
    const float quiet_db = level->wanted_db - NOISE_UNDER_DB - fb_power_db(level->noise);
    return fmaxf(fminf(level->gain_db, quiet_db), fminf(speech_gain_db(level), 0));
}

static float step_in_speech_db(const fb_level *level, const fb_frame *frame) {
    const fb_speech *speech = frame->speech;
    const float change_db = speech_gain_db(level) - level->gain_db;
    if (change_db < 0) {
        return FALL * change_db;
    }
    const int may_rise =
        fb_is_heard(speech, frame->time_s) || (speech->is_on_trial && speech->is_held);
    return may_rise ? RISE * change_db : 0;
}

static float step_in_pause_db(const fb_level *level, const fb_frame *frame) {
    const float change_db = pause_gain_db(level) - level->gain_db;
    const int is_answering = fb_band_count((fb_band){0, frame->sizes.bins}, frame->is_echo) > 0;
    if (change_db < 0 && is_answering) {
        return FALL * change_db;
    }
    return fb_limited(change_db, EASE_DB_S * FB_HOP_S);
}

static void update(void *state, fb_frame *frame) {
    fb_level *level = state;
    const float power = hop_power(level, &frame->sizes);
    fb_meter_update(level->meter, power, frame->speech, frame->time_s);
    if (frame->speech->is_speech || frame->speech->is_on_trial) {
        level->gain_db += step_in_speech_db(level, frame);
    } else {
        level->noise += (fminf(power, 1) - level->noise) / NOISE_HOPS;
        level->gain_db += step_in_pause_db(level, frame);
    }
    level->limiter.gain = powf(10, level->gain_db / 20);
}

/* Go on with another's gain. */
static void take_over(void *state, void *old_state) {
    fb_level *level = state;
    const fb_level *old = old_state;
    level->gain_db = old->gain_db;
    level->noise = old->noise;
    level->limiter.gain = old->limiter.gain;
    fb_meter_take_over(level->meter, old->meter);
}

const fb_stage fb_level_stage = {
    .layout = layout, .reset = reset, .update = update, .finish = finish, .take_over = take_over};
