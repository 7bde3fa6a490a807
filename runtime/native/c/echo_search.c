#include "echo_search.h"

#include <math.h>

#include "echo_playback.h"

#define LEAST_LEAD 0.2F
#define MOST_LEAD 0.4F
#define EARLIEST 0.1F
#define LATEST 1.5F
#define AHEAD 0.0625F
#define EDGE 0.015625F
#define LATE_LOOKS 8
#define SILENT 1e-8F
#define NEW_SOUND 100.0F
#define PAUSE 1e-4F
#define PAUSE_HOPS 15
#define TRIAL_HOPS 100
#define SILENT_HOPS 125
#define UNRELATED_HOPS 150

int fb_search_is_new(const fb_search *search) {
    return !search->is_found && search->played_hops < TRIAL_HOPS && search->sounding;
}

fb_echo_fault fb_search_fault(const fb_search *search) {
    if (search->late_looks >= LATE_LOOKS) {
        return FB_ECHO_LATE;
    }
    if (search->is_found || 2 * search->useful_hops > search->played_hops) {
        return FB_ECHO_FINE;
    }
    if (search->level == 0) {
        return search->hops >= SILENT_HOPS ? FB_ECHO_SILENT : FB_ECHO_FINE;
    }
    return search->played_hops >= UNRELATED_HOPS ? FB_ECHO_UNRELATED : FB_ECHO_FINE;
}

void fb_search_count(fb_search *search, float level, int is_useful) {
    search->hops = fb_counted(search->hops);
    search->sounding = fb_more(search->sounding - 1, 0);
    if (level > fmaxf(SILENT, NEW_SOUND * search->level)) {
        search->level = level;
        search->played_hops = search->useful_hops = 0;
    }
    if (level > fmaxf(SILENT, PAUSE * search->level)) {
        search->sounding = FB_ECHO_MOST_HOPS + 1;
        if (search->played_hops < TRIAL_HOPS) {
            search->level = fmaxf(search->level, level);
        }
    }
    if (search->sounding > FB_ECHO_MOST_HOPS - PAUSE_HOPS) {
        search->played_hops = fb_counted(search->played_hops);
        search->useful_hops = is_useful ? fb_counted(search->useful_hops) : search->useful_hops;
    }
}

/* Whether an echo at `lag`, for which the delay `found` would be chosen, is ill served by `delay`.
 */
static int has_moved(float lag, int found, float delay, float hop) {
    const float into_paths = (lag - delay) / hop;
    const int can_now_follow_drift = delay < FB_LEAST_REACH && 2 * FB_LEAST_REACH <= found;
    return into_paths > LATEST || (into_paths < EARLIEST && (float)found < delay - 1) ||
           can_now_follow_drift;
}

int fb_search_new_delay(fb_search *search, const fb_lags *lags, float delay) {
    const float hop = (float)lags->hops.hop;
    const fb_peak *left = fb_lags_peak(lags, FB_LAGS_ERRORS);
    if (left && delay > 0 && fabsf(remainderf(left->lag - delay, hop)) < EDGE * hop) {
        left = NULL;
    }
    search->unexplained = left && left->lag >= 0 ? left->share : 0;
    if (search->is_found && !left) { /* what works is left alone */
        search->late_looks = 0;
        return FB_NO_DELAY;
    }
    const fb_peak *echo = fb_lags_peak(lags, FB_LAGS_MICS);
    if (!echo) {
        return FB_NO_DELAY;
    }
    if (echo->lag < -AHEAD * hop) {
        search->late_looks = fb_counted(search->late_looks);
        search->late_samples = -echo->lag;
        return FB_NO_DELAY;
    }
    const float first_lag = fb_lags_first(lags, echo);
    const float lead = fminf(fmaxf(first_lag / 2, LEAST_LEAD * hop), MOST_LEAD * hop);
    const int found = fb_more((int)(first_lag - lead + 0.5F), 0);
    search->late_looks = 0;
    if (search->is_found && delay >= 0 &&
        !(has_moved(echo->lag, found, delay, hop) && fabsf(left->lag - echo->lag) < hop)) {
        return FB_NO_DELAY;
    }
    search->is_found = 1;
    return fb_fewer(found, FB_ECHO_MOST_HOPS * lags->hops.hop);
}
