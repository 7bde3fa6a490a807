/* Find the beam that points at whoever is speaking. The model is stages/following.py.
 *
 * The test for a change is Page's, "Continuous inspection schemes" (1954).
 */
#ifndef FB_FOLLOWING_H
#define FB_FOLLOWING_H

#include "onsets.h"
#include "votes.h"

typedef struct {
    int beams;
    fb_onsets_tables onsets;
    fb_votes_tables votes; /* for as many directions about each beam, beam after beam */
} fb_follower_tables;

typedef struct {
    int beams;
    int beam;    /* its choice, counted from 0 */
    int trusted; /* the choice before one that is still on trial */
    int trial_frames, voice_frames;
    float loudest; /* the power of the strongest onset of late */
    float *fit;    /* [beams] */
    float *lead;   /* [beams]: over the chosen one */
    fb_real *peak; /* [groups]: the highest recent level in a trial */
    fb_mask *has_fallen;
    fb_onsets onsets;
    fb_votes votes;
} fb_follower;

fb_follower fb_follower_layout(fb_arena *arena, const fb_follower_tables *tables,
                               const fb_sizes *sizes);
void fb_follower_reset(fb_follower *follower);
void fb_follower_update(fb_follower *follower, const fb_frame *frame);
/* Make this the choice, until a talker is heard elsewhere. */
void fb_follower_hold(fb_follower *follower, int beam);

#endif
