/* Judge the estimate of the echo by what it does to sound that it has not yet learned from. The
 * model is core/dsp/echo/trust.py.
 *
 * E. S. Page, "Continuous inspection schemes", Biometrika 41, 1954.
 */
#ifndef FB_ECHO_TRUST_H
#define FB_ECHO_TRUST_H

#include "echo_doubt.h"

typedef struct {
    int is_useful, useless_hops;
    float change; /* 0, or the share by which the loudspeaker's volume has plainly just changed */
    float proof, fit;
} fb_trust;

/* From errors that the doubt has weighed. */
void fb_trust_update(fb_trust *trust, const fb_doubt *doubt, const fb_errors *errors);

/* The share of the error that follows the estimate. A talker's never does. */
float fb_trust_misfit(const fb_trust *trust);

#endif
