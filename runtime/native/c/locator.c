#include "locator.h"

#include <math.h>

#include "scalars.h"

#define MEMORY 9.0F /* in frames of full votes, which is about a word */
#define DEGREES_A_RADIAN 57.29578F

fb_locator fb_locator_layout(fb_arena *arena, const fb_locator_tables *tables,
                             const fb_sizes *sizes) {
    fb_locator locator = {.tables = tables, .mics = sizes->mics};
    locator.tally = FB_TAKE(arena, tables->votes.directions, float);
    locator.votes = fb_votes_layout(arena, &tables->votes, sizes);
    return locator;
}

void fb_locator_reset(fb_locator *locator) {
    FB_CLEAR(locator->tally, locator->tables->votes.directions);
    locator->frames = 0;
}

void fb_locator_vote(fb_locator *locator, const fb_frame *frame, const fb_mask *is_onset,
                     float weight) {
    const fb_band band = locator->tables->votes.band;
    fb_votes_hear(&locator->votes, frame);
    fb_votes_count(&locator->votes, frame, band, is_onset);
    const float *fits = fb_bins(locator->votes.fits);
    const float each = weight / (float)fb_band_count(band, is_onset);
    const float kept = expf(-weight / MEMORY);
    for (int point = 0; point < locator->tables->votes.directions; point++) {
        locator->tally[point] = kept * locator->tally[point] + each * fits[point];
    }
    locator->frames += weight;
}

/* Add the way from the best point to the top of the parabola through it and two neighbours. */
static void move_to_peak(fb_vector *found, const fb_locator *locator, int before, int best,
                         int after) {
    const float *tally = locator->tally;
    const float *grid = locator->tables->grid;
    const float rise = logf((tally[best] + FB_TINY) / (tally[before] + FB_TINY));
    const float fall = logf((tally[best] + FB_TINY) / (tally[after] + FB_TINY));
    const float steps = (rise - fall) / (2 * (rise + fall) + FB_TINY);
    for (int axis = 0; axis < FB_AXES; axis++) {
        found->xyz[axis] +=
            steps * (grid[after * FB_AXES + axis] - grid[before * FB_AXES + axis]) / 2;
    }
}

static float dot(const float *a, const float *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

fb_vector fb_locator_direction(const fb_locator *locator) {
    const fb_locator_tables *tables = locator->tables;
    const int columns = tables->columns;
    const int best = fb_index_of_most(locator->tally, tables->votes.directions);
    const int row = best / columns;
    const int column = best % columns;
    fb_vector found;
    FB_COPY(found.xyz, &tables->grid[best * FB_AXES], FB_AXES);
    if (tables->is_round || (column > 0 && column < columns - 1)) {
        move_to_peak(&found, locator, row * columns + (column + columns - 1) % columns, best,
                     row * columns + (column + 1) % columns);
    }
    if (row > 0 && row < tables->rows - 1) {
        move_to_peak(&found, locator, best - columns, best, best + columns);
    }
    const float length = sqrtf(dot(found.xyz, found.xyz));
    return (fb_vector){{found.xyz[0] / length, found.xyz[1] / length, found.xyz[2] / length}};
}

float fb_locator_apart_deg(const fb_locator *locator, fb_vector direction, fb_vector other) {
    const float *slopes = locator->tables->slopes;
    float squares = 0;
    for (int mic = 0; mic < locator->mics; mic++, slopes += FB_AXES) {
        const float change = dot(slopes, direction.xyz) - dot(slopes, other.xyz);
        squares += change * change;
    }
    return DEGREES_A_RADIAN * sqrtf(squares);
}

float fb_azimuth_deg(fb_vector direction) {
    return fmodf(DEGREES_A_RADIAN * atan2f(direction.xyz[1], direction.xyz[0]) + 360, 360);
}

float fb_elevation_deg(fb_vector direction) {
    return DEGREES_A_RADIAN * atan2f(direction.xyz[2], hypotf(direction.xyz[0], direction.xyz[1]));
}
