/* Decide where the echo starts, and say why when there is none to be found. The model is
 * core/dsp/echo/search.py.
 */
#ifndef FB_ECHO_SEARCH_H
#define FB_ECHO_SEARCH_H

#include "echo.h"
#include "echo_lags.h"

typedef struct {
    int is_found;
    float unexplained; /* the share of the errors that the playback predicts at its best lag */
    float late_samples;
    float level; /* of the playback's latest new sound */
    int hops, played_hops, useful_hops, late_looks;
    int sounding; /* hops for which the echo of what was last played may yet start */
} fb_search;

/* Whether a playback may be sounding whose echo there has not yet been time to find. */
int fb_search_is_new(const fb_search *search);

fb_echo_fault fb_search_fault(const fb_search *search);

/* Take in every hop: its playback's greatest variance, and whether its estimate was of use. */
void fb_search_count(fb_search *search, float level, int is_useful);

#define FB_NO_DELAY (-1)

/* When all rows of lags have had their turn. It gives the bulk delay, if there is an echo that
 * `delay` does not suit, and else FB_NO_DELAY. Given that, any echo that is left will do. */
int fb_search_new_delay(fb_search *search, const fb_lags *lags, float delay);

#endif
