#include "meter.h"

#include "scalars.h"

#define LAST_TURN_HOPS 6 /* what the level before a pause weighs against the speech after it */
#define GAP_S 0.2        /* shorter gaps count as speech */
#define MOST_CLICK_DB 10 /* a click counts as no more than this over the speech */

int fb_is_heard(const fb_speech *speech, double now_s) {
    return speech->is_speech && now_s - speech->heard_s < GAP_S;
}

/* At most a window of them. The oldest make room. */
static void extend(fb_powers *window, const float *powers, int hops) {
    const int kept = window->hops + hops > FB_WINDOW_HOPS ? FB_WINDOW_HOPS - hops : window->hops;
    FB_COPY(window->powers, window->powers + window->hops - kept, kept);
    FB_COPY(window->powers + kept, powers, hops);
    window->hops = kept + hops;
}

static float mean_db(const fb_powers *window) {
    return fb_power_db(fb_mean(window->powers, window->hops));
}

static void accept_trial(fb_meter *meter) {
    extend(&meter->spoken, meter->on_trial.powers, meter->on_trial.hops);
    meter->on_trial.hops = 0;
    if (!meter->spoken.hops) {
        return;
    }
    meter->has_level = 1;
    meter->level_db = mean_db(&meter->spoken);
    if (meter->has_last_turn) {
        const float hops = (float)meter->spoken.hops;
        const float share = LAST_TURN_HOPS / (LAST_TURN_HOPS + hops) * (1 - hops / FB_WINDOW_HOPS);
        meter->level_db +=
            share * fb_limited(meter->last_turn_db - meter->level_db, FB_LOUD_WORD_DB);
    }
}

void fb_meter_update(fb_meter *meter, float power, const fb_speech *speech, double now_s) {
    if (meter->has_level && !speech->is_held) {
        power = fminf(power, powf(10, (meter->level_db + MOST_CLICK_DB) / 10));
    }
    if (speech->is_on_trial || fb_is_heard(speech, now_s)) {
        extend(&meter->on_trial, &power, 1);
    }
    if (speech->is_speech && speech->heard_s != meter->heard_s) {
        meter->heard_s = speech->heard_s;
        accept_trial(meter);
    } else if (!speech->is_on_trial && now_s - speech->heard_s >= GAP_S) {
        meter->on_trial.hops = 0;
    }
    if (!speech->is_speech) { /* the next to speak may be someone else */
        meter->spoken.hops = 0;
        meter->has_last_turn = meter->has_level;
        meter->last_turn_db = meter->level_db;
    }
}

float fb_meter_on_trial_db(const fb_meter *meter) { return mean_db(&meter->on_trial); }

void fb_meter_take_over(fb_meter *meter, const fb_meter *old) {
    *meter = *old;
    meter->on_trial.hops = 0; /* since the trial itself is not taken over */
}
