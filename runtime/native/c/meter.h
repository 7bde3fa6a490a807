/* The mean power of the latest speech. A sound counts only once it has proved to be speech. The
 * model is stages/meter.py. */
#ifndef FB_METER_H
#define FB_METER_H

#include <math.h>

#include "speech.h"

#define FB_WINDOW_HOPS 94    /* 1.5 s: a longer window is slow after a loud talker */
#define FB_LOUD_WORD_DB 6.0F /* a vowel may be so much over the level of its sentence */

/* The powers of the latest hops, the oldest first. */
typedef struct {
    int hops;
    float powers[FB_WINDOW_HOPS];
} fb_powers;

/* It starts as all zeros. */
typedef struct {
    int has_level, has_last_turn;
    float level_db, last_turn_db;
    double heard_s;
    fb_powers spoken; /* since the last pause */
    fb_powers on_trial;
} fb_meter;

void fb_meter_update(fb_meter *meter, float power, const fb_speech *speech, double now_s);
float fb_meter_on_trial_db(const fb_meter *meter);
void fb_meter_take_over(fb_meter *meter, const fb_meter *old);

/* Whether speech is going on, and not in a gap. */
int fb_is_heard(const fb_speech *speech, double now_s);

FB_INLINE float fb_power_db(float power) { return 10 * log10f(power + FB_TINY); }
FB_INLINE float fb_limited(float value, float most) { return fminf(fmaxf(value, -most), most); }

#endif
