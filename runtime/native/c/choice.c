#include "choice.h"

#include <math.h>

#define UNLOCKED (-1)

void fb_choice_lock(fb_choice *choice, int beam) {
    choice->locked = beam >= 0 && beam < choice->follower.beams ? beam : UNLOCKED;
}

void fb_choice_unlock(fb_choice *choice) { choice->locked = UNLOCKED; }

static float look_of(const fb_choice *choice, int beam) {
    return choice->tables->looks_deg[beam % choice->tables->looks];
}

static float apart_deg(const fb_choice *choice, int beam, float azimuth_deg) {
    return fabsf(remainderf(look_of(choice, beam) - azimuth_deg, 360));
}

int fb_choice_nearest(const fb_choice *choice, float azimuth_deg) {
    int nearest = 0;
    for (int beam = 1; beam < choice->tables->looks; beam++) {
        if (apart_deg(choice, beam, azimuth_deg) < apart_deg(choice, nearest, azimuth_deg)) {
            nearest = beam;
        }
    }
    return nearest;
}

float fb_choice_look_deg(const fb_choice *choice) { return look_of(choice, choice->beam); }

static void *layout(fb_arena *arena, const void *tables, const fb_sizes *sizes) {
    fb_choice choice = {.tables = tables, .hop = sizes->hop};
    choice.switches = FB_TAKE(arena, 1, fb_events);
    choice.follower = fb_follower_layout(arena, &choice.tables->follower, sizes);
    return fb_keep(arena, &choice, sizeof choice);
}

static void reset(void *state) {
    fb_choice *choice = state;
    fb_follower_reset(&choice->follower);
    fb_choice_unlock(choice);
    FB_CLEAR(choice->switches, 1);
    choice->beam = 0;
    choice->previous = choice->fading_hops = 0;
    choice->time_s = 0;
}

static void switch_to(fb_choice *choice, int beam) {
    choice->previous = choice->beam;
    choice->beam = beam;
    const fb_event event = {choice->time_s, FB_SWITCH, beam, fb_choice_look_deg(choice), 0};
    fb_events_add(choice->switches, &event);
}

static void update(void *state, fb_frame *frame) {
    fb_choice *choice = state;
    frame->chosen = choice->beam;
    if (frame->time_s > 0) {
        choice->time_s = frame->time_s;
        fb_follower_update(&choice->follower, frame);
    }
    const int locked = choice->locked;
    if (locked != UNLOCKED) {
        fb_follower_hold(&choice->follower, locked);
    }
    choice->fading_hops -= choice->fading_hops > 0;
    if (choice->follower.beam != choice->beam && !choice->fading_hops) {
        switch_to(choice, choice->follower.beam);
        choice->fading_hops = FB_FADE_HOPS;
    }
}

static int mixes_beam(const void *state, int beam) {
    const fb_choice *choice = state;
    return beam == choice->beam || (choice->fading_hops && beam == choice->previous);
}

static void mix(void *state, float *beams, int start, int count) {
    const fb_choice *choice = state;
    const float *chosen = &beams[choice->beam * choice->hop];
    if (!choice->fading_hops) {
        FB_COPY(beams + start, chosen + start, count);
        return;
    }
    const float *previous = &beams[choice->previous * choice->hop];
    const float *fall = &choice->tables->fall[(FB_FADE_HOPS - choice->fading_hops) * choice->hop];
    for (int n = start; n < start + count; n++) {
        beams[n] = chosen[n] + fall[n] * (previous[n] - chosen[n]);
    }
}

/* The beam itself if it looks the same way in both, since others may do so at another height. */
static int beam_like(const fb_choice *choice, const fb_choice *old, int beam) {
    const float look_deg = look_of(old, beam);
    const int is_same = beam < choice->follower.beams && look_of(choice, beam) == look_deg;
    return is_same ? beam : fb_choice_nearest(choice, look_deg);
}

/* Go on with another's beam and its lock. */
static void take_over(void *state, void *old_state) {
    fb_choice *choice = state;
    const fb_choice *old = old_state;
    const int locked = old->locked;
    int beam = old->beam < choice->follower.beams ? old->beam : old->beam % choice->tables->looks;
    if (locked != UNLOCKED) {
        beam = beam_like(choice, old, locked);
        fb_choice_lock(choice, beam);
    }
    choice->time_s = old->time_s;
    switch_to(choice, beam);
    fb_follower_hold(&choice->follower, beam);
    old->switches->is_closed = 1;
}

const fb_stage fb_choice_stage = {.layout = layout,
                                  .reset = reset,
                                  .update = update,
                                  .mix = mix,
                                  .mixes_beam = mixes_beam,
                                  .take_over = take_over};
