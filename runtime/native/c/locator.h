/* Find the talker's direction to a few degrees, from the votes of the bins with an onset. The model
 * is stages/locator.py. */
#ifndef FB_LOCATOR_H
#define FB_LOCATOR_H

#include "votes.h"

#define FB_AXES 3

typedef struct {
    float xyz[FB_AXES];
} fb_vector;

typedef struct {
    int rows, columns;   /* elevations and azimuths, about the array's own axes */
    int is_round;        /* whether the last column is next to the first */
    const float *grid;   /* [rows][columns][FB_AXES]: unit vectors */
    const float *slopes; /* [mics][FB_AXES]: of each mic's delay, at most 1 in all */
    fb_votes_tables votes;
} fb_locator_tables;

typedef struct {
    const fb_locator_tables *tables;
    int mics;
    float frames; /* the full votes since the reset */
    float *tally; /* [rows][columns] */
    fb_votes votes;
} fb_locator;

fb_locator fb_locator_layout(fb_arena *arena, const fb_locator_tables *tables,
                             const fb_sizes *sizes);
void fb_locator_reset(fb_locator *locator);
/* Add a frame, whose bins together count as `weight`. The older ones fade as much. */
void fb_locator_vote(fb_locator *locator, const fb_frame *frame, const fb_mask *is_onset,
                     float weight);
/* The unit vector with the most votes, found between the points of the grid. */
fb_vector fb_locator_direction(const fb_locator *locator);
/* The angle as the array sees it: a flat one sees little of a change in low elevations. */
float fb_locator_apart_deg(const fb_locator *locator, fb_vector direction, fb_vector other);

/* From 0 to 360, counter-clockwise from +x; and up from the xy-plane. */
float fb_azimuth_deg(fb_vector direction);
float fb_elevation_deg(fb_vector direction);

#endif
