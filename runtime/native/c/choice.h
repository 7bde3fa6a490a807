/* The stage that passes one beam of a bank, and crossfades when the talker changes. The model is
 * stages/choice.py.
 *
 *     fb_choice *choice = fb_chain_stage(chain, &fb_choice_stage);
 *     fb_choice_lock(choice, fb_choice_nearest(choice, 90));
 */
#ifndef FB_CHOICE_H
#define FB_CHOICE_H

#include "events.h"
#include "following.h"

#ifdef __cplusplus
extern "C" {
#endif

#define FB_FADE_HOPS 2

typedef struct {
    int looks; /* the bank's own beams. Any others lie above them, in the same order */
    const float *looks_deg;
    const float *fall; /* [FB_FADE_HOPS][hop]: the share of the previous beam in a crossfade */
    fb_follower_tables follower;
} fb_choice_tables;

typedef struct {
    volatile int beam;   /* that is heard, counted from 0 */
    fb_events *switches; /* for fb_events_take */

    const fb_choice_tables *tables;
    volatile int locked; /* the beam, or -1 */
    int hop, previous, fading_hops;
    double time_s;
    fb_follower follower;
} fb_choice;

extern const fb_stage fb_choice_stage;

/* From the next hop on, hold a beam, or follow the talker again if there is no such beam. Each
 * writes one word, so another thread or an interrupt may call it. A reset unlocks. */
void fb_choice_lock(fb_choice *choice, int beam);
void fb_choice_unlock(fb_choice *choice);

/* The beam of the bank that looks nearest to an azimuth. */
int fb_choice_nearest(const fb_choice *choice, float azimuth_deg);
/* The azimuth of the beam that is heard. */
float fb_choice_look_deg(const fb_choice *choice);

#ifdef __cplusplus
}
#endif

#endif
