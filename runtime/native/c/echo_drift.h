/* Follow the bulk delay as the loudspeaker's clock drifts against the mics': a Kalman filter on
 * the delay's error and its rate. The model is core/dsp/echo/drift.py.
 */
#ifndef FB_ECHO_DRIFT_H
#define FB_ECHO_DRIFT_H

#include "echo_doubt.h"

typedef struct {
    float offset, rate;                          /* in samples, and in samples for each hop */
    float offset_doubt, joint_doubt, rate_doubt; /* their covariance */
} fb_drift;

void fb_drift_start(fb_drift *drift, int hop);

/* From errors that the doubt has weighed. */
void fb_drift_read(fb_drift *drift, const fb_doubt *doubt, const fb_errors *errors);

/* What to add to the delay for the next hop, whether or not this one was read. */
float fb_drift_step(fb_drift *drift, int hop);

#endif
