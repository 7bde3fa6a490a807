#include "following.h"

#include <math.h>

#include "scalars.h"

#define VOICE_FIRST_FRAMES 312 /* 5 s: clatter is loudest above speech, so it must wait */

#define HYSTERESIS 0.04F    /* a beam gains a lead only where it fits better by this */
#define LEAD_TO_SWITCH 2.2F /* in frames of full votes, so that a click is too short */
#define LEAD_S 1.5F         /* it fades, so that chance votes cannot add up over a long pause */
#define LEAST_SPREAD 1e-9F  /* of the fits, where all directions sound alike */

#define NEARLY_AS_LOUD 2.0F /* an onset within 3 dB of the loudest counts in full */
#define LOUDEST_S 0.4F
#define LOUDEST_OVER 1e3F /* 30 dB over the recent level, so that a bang is soon forgotten */

#define TRIAL_FRAMES 47 /* 0.75 s */
#define FALL 0.2F       /* 7 dB: within a trial, speech falls this far in enough bins to vote */

fb_follower fb_follower_layout(fb_arena *arena, const fb_follower_tables *tables,
                               const fb_sizes *sizes) {
    fb_follower follower = {.beams = tables->beams};
    follower.fit = FB_TAKE(arena, tables->beams, float);
    follower.lead = FB_TAKE(arena, tables->beams, float);
    follower.peak = FB_TAKE(arena, sizes->groups, fb_real);
    follower.has_fallen = FB_TAKE(arena, sizes->groups, fb_mask);
    follower.onsets = fb_onsets_layout(arena, &tables->onsets);
    follower.votes = fb_votes_layout(arena, &tables->votes, sizes);
    return follower;
}

void fb_follower_reset(fb_follower *follower) {
    fb_onsets_reset(&follower->onsets);
    fb_follower_hold(follower, 0);
    follower->trial_frames = follower->voice_frames = 0;
    follower->loudest = 0;
}

void fb_follower_hold(fb_follower *follower, int beam) {
    follower->beam = follower->trusted = beam;
    FB_CLEAR(follower->lead, follower->beams);
}

static float onset_power(const fb_follower *follower, fb_band band) {
    return fb_band_sum_where(band, follower->votes.level, follower->onsets.is_onset);
}

/* The bins of speech, for a while after they held most of an onset, and else all. */
static fb_band choose_voters(fb_follower *follower) {
    const fb_band band = follower->onsets.tables->band;
    const fb_band voice = follower->onsets.tables->voice;
    if (fb_vote_of(voice, follower->onsets.is_onset) > 0 &&
        2 * onset_power(follower, voice) > onset_power(follower, band)) {
        follower->voice_frames = VOICE_FIRST_FRAMES;
    } else if (follower->voice_frames > 0) {
        follower->voice_frames--;
    }
    return follower->voice_frames ? voice : band;
}

static void forget_a_little(fb_follower *follower, fb_band voters) {
    for (int beam = 0; beam < follower->beams; beam++) {
        follower->lead[beam] *= expf(-FB_HOP_S / LEAD_S);
    }
    follower->loudest = fminf(follower->loudest * expf(-FB_HOP_S / LOUDEST_S),
                              LOUDEST_OVER * fb_band_sum(voters, follower->onsets.recent));
}

/* Try a new choice. A fan that starts up rises as speech does, but it does not fall. */
FB_KERNEL static int is_steady_sound(fb_follower *follower, fb_band voters) {
    const fb_band band = follower->onsets.tables->band;
    const fb_real *recent = follower->onsets.recent;
    for (int g = fb_first_group(band); g < fb_end_group(band); g++) {
        follower->peak[g] = fb_max(follower->peak[g], recent[g]);
        follower->has_fallen[g] = fb_less(recent[g], fb_scale(follower->peak[g], FALL));
    }
    follower->trial_frames++;
    if (fb_share_of(voters, follower->has_fallen) > FB_FULL_VOTE) {
        follower->trusted = follower->beam;
    }
    return follower->beam != follower->trusted && follower->trial_frames > TRIAL_FRAMES;
}

/* Set `fit`, from 0 to 1 in every frame, so that the same thresholds suit arrays of any size. */
static void fit_beams(fb_follower *follower) {
    const int each = follower->votes.tables->directions / follower->beams;
    const float *fits = fb_bins(follower->votes.fits);
    const float least = fb_least(fits, each * follower->beams);
    float *fit = follower->fit;
    for (int beam = 0; beam < follower->beams; beam++, fits += each) {
        /* A sector's best direction finds a narrow lobe, and its mean tells wide ones apart. */
        fit[beam] = (fb_most(fits, each) + fb_mean(fits, each)) / 2 - least;
    }
    const float spread = fb_most(fit, follower->beams) + LEAST_SPREAD;
    for (int beam = 0; beam < follower->beams; beam++) {
        fit[beam] = (fit[beam] / spread) * (fit[beam] / spread);
    }
}

/* Page's CUSUM test: each beam gathers its lead over the chosen one, and never a debt. */
static void gather_leads(fb_follower *follower, float weight) {
    const float to_beat = follower->fit[follower->beam] + HYSTERESIS;
    float *lead = follower->lead;
    for (int beam = 0; beam < follower->beams; beam++) {
        lead[beam] = fmaxf(lead[beam] + weight * (follower->fit[beam] - to_beat), 0);
    }
    const int leader = fb_index_of_most(lead, follower->beams);
    if (lead[leader] > LEAD_TO_SWITCH) {
        follower->beam = leader;
        follower->trial_frames = 0;
        FB_CLEAR(lead, follower->beams);
        FB_CLEAR(follower->peak, fb_end_group(follower->onsets.tables->band));
    }
}

/* So that a quieter voice behind the talker does not take over between words. */
static float loudness_weight(fb_follower *follower, fb_band voters) {
    const float power = onset_power(follower, voters);
    follower->loudest = fmaxf(follower->loudest, power / NEARLY_AS_LOUD);
    return sqrtf(fminf(power / follower->loudest, 1));
}

void fb_follower_update(fb_follower *follower, const fb_frame *frame) {
    fb_onsets *onsets = &follower->onsets;
    const fb_band band = onsets->tables->band;
    fb_votes_hear(&follower->votes, frame);
    if (fb_band_sum(band, follower->votes.level) < 2 * FB_TINY * (float)fb_band_bins(band)) {
        return; /* a gap in the stream says nothing of the room's noise */
    }
    fb_onsets_update(onsets, follower->votes.level, frame->is_echo);
    const fb_band voters = choose_voters(follower);
    const float vote = fb_vote_of(voters, onsets->is_onset);
    forget_a_little(follower, voters);
    if (follower->beam != follower->trusted && is_steady_sound(follower, voters)) {
        fb_follower_hold(follower, follower->trusted);
        fb_onsets_accept_as_noise(onsets);
    } else if (vote > 0) {
        fb_votes_count(&follower->votes, frame, voters, onsets->is_onset);
        fit_beams(follower);
        gather_leads(follower, vote * loudness_weight(follower, voters));
    }
}
