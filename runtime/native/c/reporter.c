#include "reporter.h"

#define FRAMES_TO_TELL 2 /* of full votes, so more than a click has */
#define FRAMES_TO_SETTLE 3
#define MOVED_DEG 6
#define REST_S 0.3 /* the least time between two directions */

static void *layout(fb_arena *arena, const void *any_tables, const fb_sizes *sizes) {
    const fb_reporter_tables *tables = any_tables;
    fb_reporter reporter = {.events = FB_TAKE(arena, 1, fb_events)};
    if (tables->locator) {
        reporter.locator = fb_locator_layout(arena, tables->locator, sizes);
    }
    return fb_keep(arena, &reporter, sizeof reporter);
}

static void reset(void *state) {
    fb_reporter *reporter = state;
    FB_CLEAR(reporter->events, 1);
    reporter->latest = (fb_event){.kind = FB_SILENCE};
    reporter->has_direction = reporter->has_candidate = 0;
    if (reporter->locator.tables) {
        fb_locator_reset(&reporter->locator);
    }
}

static void tell(fb_reporter *reporter, fb_event event) {
    if (event.time_s < reporter->latest.time_s) {
        event.time_s = reporter->latest.time_s;
    }
    reporter->latest = event;
    fb_events_add(reporter->events, &event);
}

void fb_reporter_end_speech(fb_reporter *reporter) {
    if (reporter->latest.kind != FB_SILENCE) {
        tell(reporter, (fb_event){.time_s = reporter->heard_s, .kind = FB_SILENCE});
        reporter->has_direction = reporter->has_candidate = 0;
    }
}

static int has_moved(const fb_reporter *reporter, fb_vector found) {
    return fb_locator_apart_deg(&reporter->locator, found, reporter->direction) >= MOVED_DEG &&
           reporter->locator.frames >= reporter->settled_frames &&
           reporter->heard_s - reporter->latest.time_s >= REST_S;
}

/* Tell the first direction at once, and another when the votes have settled on it. */
static void locate(fb_reporter *reporter) {
    const fb_locator *locator = &reporter->locator;
    if (locator->frames < FRAMES_TO_TELL) {
        return;
    }
    const fb_vector found = fb_locator_direction(locator);
    if (!reporter->has_candidate ||
        fb_locator_apart_deg(locator, found, reporter->candidate) > MOVED_DEG) {
        reporter->has_candidate = 1;
        reporter->candidate = found;
        reporter->settled_frames = locator->frames + FRAMES_TO_SETTLE;
    }
    if (!reporter->has_direction || has_moved(reporter, found)) {
        reporter->has_direction = 1;
        reporter->direction = found;
        tell(reporter, (fb_event){.time_s = reporter->heard_s,
                                  .kind = FB_DIRECTION,
                                  .azimuth_deg = fb_azimuth_deg(found),
                                  .elevation_deg = fb_elevation_deg(found)});
    }
}

static void update(void *state, fb_frame *frame) {
    fb_reporter *reporter = state;
    const fb_speech *speech = frame->speech;
    reporter->heard_s = speech->heard_s;
    if (!speech->is_speech) {
        fb_reporter_end_speech(reporter);
    } else if (reporter->latest.kind == FB_SILENCE) {
        tell(reporter, (fb_event){.time_s = speech->started_s, .kind = FB_SPEECH});
    }
    if (!reporter->locator.tables) {
        return;
    }
    if (speech->vote > 0) {
        fb_locator_vote(&reporter->locator, frame, speech->onsets.is_onset, speech->vote);
    }
    if (!speech->is_speech && !speech->is_on_trial) {
        fb_locator_reset(&reporter->locator);
    } else if (speech->is_speech &&
               (speech->heard_s == frame->time_s || !reporter->has_direction)) {
        locate(reporter);
    }
}

/* Report in another's place, and go on with any speech that it has told of. */
static void take_over(void *state, void *old_state) {
    fb_reporter *reporter = state;
    const fb_reporter *old = old_state;
    reporter->latest = old->latest;
    reporter->heard_s = old->heard_s;
    reporter->has_direction = old->has_direction;
    reporter->direction = old->direction;
    old->events->is_closed = 1;
}

const fb_stage fb_reporter_stage = {
    .layout = layout, .reset = reset, .update = update, .take_over = take_over};
