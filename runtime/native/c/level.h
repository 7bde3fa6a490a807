/* The stage that brings speech to a steady level: an automatic gain control, and a limiter. It
 * needs the stage of speech.h before it. The model is stages/level.py.
 *
 * All channels get one gain, which suits the loudest, so their balance is kept.
 */
#ifndef FB_LEVEL_H
#define FB_LEVEL_H

#include "limiter.h"

typedef struct {
    float wanted_db;
    fb_limiter_tables limiter;
} fb_level_tables;

extern const fb_stage fb_level_stage;

#endif
