/* The stage that tells other programs when someone speaks, and from where. It needs the stage of
 * speech.h before it. The model is stages/reporter.py.
 *
 *     fb_reporter *reporter = fb_chain_stage(chain, &fb_reporter_stage);
 *     fb_chain_process(chain, input, output, frames);
 *     for (fb_event event; fb_events_take(reporter->events, &event);) ...
 */
#ifndef FB_REPORTER_H
#define FB_REPORTER_H

#include "events.h"
#include "locator.h"
#include "speech.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const fb_locator_tables *locator; /* or NULL, for no directions */
} fb_reporter_tables;

typedef struct {
    fb_events *events; /* for fb_events_take. Their times never go back */

    fb_event latest;
    double heard_s;
    int has_direction, has_candidate;
    fb_vector direction; /* the last that was told in this speech */
    fb_vector candidate;
    float settled_frames;
    fb_locator locator;
} fb_reporter;

extern const fb_stage fb_reporter_stage;

/* Close any speech that is open, once the audio has stopped. */
void fb_reporter_end_speech(fb_reporter *reporter);

#ifdef __cplusplus
}
#endif

#endif
