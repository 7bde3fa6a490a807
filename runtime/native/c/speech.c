#include "speech.h"

#include <math.h>

#include "scalars.h"

#define PAUSE_S 0.6       /* longer than the gaps within a sentence */
#define DROPOUT_FRAMES 12 /* zeros for less than this are a gap in the stream, not a quiet room */

#define OVER_FLOOR 10.0F /* a sound stands 10 dB over the floor, */
#define LEAST_LOUD 2     /* in a tone's two bins */
#define PLATEAU 0.5F
#define CLICK_FRAMES 2    /* frames overlap, so a click holds for two */
#define FRAMES_TO_START 5 /* a vowel holds for 80 ms, */
#define FRAMES_TO_GO_ON 4 /* or nearly */

#define FALL 0.07F /* 11.5 dB */
#define MAIN 0.01F /* only parts within 20 dB of the loudest count */

#define LAPSE_S 0.2 /* from a consonant to its vowel, and from a vowel to the end of its word */
#define TRIAL_S 1.0 /* what has not fallen by then is noise */

static void *layout(fb_arena *arena, const void *tables, const fb_sizes *sizes) {
    fb_speech speech = {.tables = tables};
    speech.onsets = fb_onsets_layout(arena, &speech.tables->onsets);
    speech.level = FB_TAKE(arena, sizes->groups, fb_real);
    speech.is_loud = FB_TAKE(arena, sizes->groups, fb_mask);
    speech.latest = FB_TAKE(arena, speech.tables->parts, float);
    speech.levels = FB_TAKE(arena, speech.tables->parts, float);
    speech.peaks = FB_TAKE(arena, speech.tables->parts, float);
    speech.least = FB_TAKE(arena, speech.tables->parts, float);
    return fb_keep(arena, &speech, sizeof speech);
}

static void reset(void *state) {
    fb_speech *speech = state;
    fb_onsets_reset(&speech->onsets);
    FB_CLEAR(speech->latest, speech->tables->parts);
    FB_CLEAR(speech->powers, FB_PLATEAU_FRAMES);
    speech->is_speech = speech->is_on_trial = speech->is_held = 0;
    speech->held_frames = speech->empty_frames = 0;
    speech->vote = 0;
    speech->started_s = speech->heard_s = speech->vowel_s = 0;
}

/* Set `level` to the power at all mics, and return whether there is any. */
FB_KERNEL static int hear(fb_speech *speech, const fb_frame *frame) {
    const fb_band band = speech->tables->onsets.band;
    fb_real total = fb_zero();
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        fb_real power = fb_zero();
        for (int mic = 0; mic < frame->sizes.mics; mic++) {
            power = fb_add(power, fb_power(frame->mics[mic * frame->sizes.groups + g]));
        }
        speech->level[g] = fb_plus(power, speech->tables->quietest);
        total = fb_add(total, power);
    }
    return fb_sum(total) > 0;
}

static int is_dropout(fb_speech *speech, int has_sound) {
    speech->empty_frames =
        has_sound ? 0 : speech->empty_frames + (speech->empty_frames < DROPOUT_FRAMES);
    return !has_sound && speech->empty_frames < DROPOUT_FRAMES && !speech->is_speech;
}

/* Set `is_loud`, and count it. */
FB_KERNEL static int count_loud(fb_speech *speech, const fb_mask *is_echo) {
    const fb_band voice = speech->tables->onsets.voice;
    for (int g = fb_first_group(voice); g < fb_end_group(voice); g++) {
        const fb_real least = fb_scale(speech->onsets.floor[g], OVER_FLOOR);
        speech->is_loud[g] = fb_and(fb_greater(speech->level[g], least), fb_not(is_echo[g]));
    }
    return fb_band_count(voice, speech->is_loud);
}

/* For how many frames on end the power over the floor has kept up with that of late. */
static void count_held(fb_speech *speech, int loud_bins) {
    const float power =
        fb_band_sum_where(speech->tables->onsets.voice, speech->level, speech->is_loud);
    const int has_kept_up = power > PLATEAU * fb_most(speech->powers, FB_PLATEAU_FRAMES);
    speech->held_frames = loud_bins >= LEAST_LOUD && has_kept_up ? speech->held_frames + 1 : 0;
    speech->is_held = speech->held_frames > CLICK_FRAMES;
    FB_COPY(speech->powers + 1, speech->powers, FB_PLATEAU_FRAMES - 1);
    speech->powers[0] = power;
}

static float part_of(const fb_speech *speech, fb_real *spectrum, int part) {
    const int *edge = &speech->tables->edges[part];
    return fb_total(fb_bins(spectrum) + edge[0], edge[1] - edge[0]);
}

static void open_trial(fb_speech *speech, double now_s) {
    speech->is_on_trial = 1;
    speech->sound = (fb_sound){.start_s = now_s - (double)FB_HOP_S, .latest_s = now_s};
    for (int part = 0; part < speech->tables->parts; part++) {
        speech->peaks[part] = 0;
        speech->least[part] = OVER_FLOOR * part_of(speech, speech->onsets.floor, part);
    }
}

/* Set `levels` to the mean of each part in this frame and the last. */
static void measure_parts(fb_speech *speech) {
    for (int part = 0; part < speech->tables->parts; part++) {
        const float latest = part_of(speech, speech->level, part);
        speech->levels[part] = (latest + speech->latest[part]) / 2;
        speech->latest[part] = latest;
    }
}

/* Whether any of the sound's main parts is now far under its peak. */
static int has_fallen(fb_speech *speech) {
    const int parts = speech->tables->parts;
    float *peaks = speech->peaks;
    for (int part = 0; speech->is_held && part < parts; part++) {
        peaks[part] = fmaxf(peaks[part], speech->levels[part]);
    }
    const float main_peak = MAIN * fb_most(peaks, parts);
    for (int part = 0; part < parts; part++) {
        const int is_main = peaks[part] > speech->least[part] && peaks[part] > main_peak;
        if (is_main && speech->levels[part] < FALL * peaks[part]) {
            return 1;
        }
    }
    return 0;
}

static void judge(fb_speech *speech, double now_s) {
    fb_sound *sound = &speech->sound;
    if (speech->held_frames) {
        sound->latest_s = now_s;
    }
    if (speech->held_frames >= (speech->is_speech ? FRAMES_TO_GO_ON : FRAMES_TO_START)) {
        sound->has_vowel = 1;
        sound->vowel_s = now_s;
    }
    const int is_overdue = now_s - sound->start_s > TRIAL_S;
    if (!sound->has_vowel) {
        const int has_lapsed = now_s - sound->latest_s > LAPSE_S;
        speech->is_on_trial = !has_lapsed && (!is_overdue || speech->held_frames);
    } else if (sound->has_fallen) {
        speech->started_s = speech->is_speech ? speech->started_s : sound->start_s;
        speech->is_speech = 1;
        speech->heard_s = sound->latest_s;
        speech->vowel_s = sound->vowel_s;
        speech->is_on_trial = !is_overdue && speech->held_frames;
    } else if (is_overdue) {
        fb_onsets_accept_as_noise(&speech->onsets);
        speech->is_on_trial = 0;
    }
}

static void go_on_or_end(fb_speech *speech, double now_s) {
    if (speech->is_speech && speech->held_frames && now_s - speech->vowel_s < LAPSE_S) {
        speech->heard_s = now_s;
    }
    if (now_s - speech->heard_s > PAUSE_S && !(speech->is_on_trial && speech->sound.has_vowel)) {
        speech->is_speech = 0;
    }
}

static void update(void *state, fb_frame *frame) {
    fb_speech *speech = state;
    frame->speech = speech;
    if (is_dropout(speech, hear(speech, frame))) {
        speech->vote = 0;
        speech->held_frames = speech->is_held = 0;
        return;
    }
    fb_onsets_update(&speech->onsets, speech->level, frame->is_echo);
    speech->vote = fb_vote_of(speech->tables->onsets.voice, speech->onsets.is_onset);
    const int loud_bins = count_loud(speech, frame->is_echo);
    count_held(speech, loud_bins);
    measure_parts(speech);
    if (speech->vote > 0 && !speech->is_on_trial) {
        open_trial(speech, frame->time_s);
    }
    if (speech->is_on_trial) {
        const int has_ended = speech->sound.has_vowel && !loud_bins;
        speech->sound.has_fallen |= has_fallen(speech) || has_ended;
        judge(speech, frame->time_s);
    }
    go_on_or_end(speech, frame->time_s);
}

/* Go on from what another has heard, and from its noise floor if the bins are the same. */
static void take_over(void *state, void *old_state) {
    fb_speech *speech = state;
    const fb_speech *old = old_state;
    speech->is_speech = old->is_speech;
    speech->started_s = old->started_s;
    speech->heard_s = old->heard_s;
    speech->vowel_s = old->vowel_s;
    fb_onsets_take_over(&speech->onsets, &old->onsets);
}

const fb_stage fb_speech_stage = {
    .layout = layout, .reset = reset, .update = update, .take_over = take_over};
