/* What a chain heard and when, for other programs. The model is runtime/events.py. */
#ifndef FB_EVENTS_H
#define FB_EVENTS_H

#ifdef __cplusplus
extern "C" {
#endif

#define FB_MOST_EVENTS 64  /* a power of two, so that the counts may wrap */
#define FB_EVENTS_HOPS 128 /* 2 s: a queue that is emptied this often loses none */

typedef enum {
    FB_SILENCE,   /* speech has ended */
    FB_SPEECH,    /* speech has started */
    FB_DIRECTION, /* the talker's direction is known, or has changed */
    FB_SWITCH     /* another beam is followed */
} fb_event_kind;

typedef struct {
    double time_s; /* when it happened, in the input, which is a little before it could be known */
    fb_event_kind kind;
    int beam;            /* of a switch, counted from 0 */
    float azimuth_deg;   /* of a direction, from 0 to 360, or where the beam of a switch looks */
    float elevation_deg; /* of a direction */
} fb_event;

/* The latest that nobody has taken. The chain adds them, and any one thread may take them. */
typedef struct {
    volatile unsigned added;
    unsigned taken;
    int is_closed; /* another chain has taken over, and tells them in this one's place */
    fb_event waiting[FB_MOST_EVENTS];
} fb_events;

void fb_events_add(fb_events *events, const fb_event *event);
/* Take the oldest, and return whether there was one. */
int fb_events_take(fb_events *events, fb_event *event);

#ifdef __cplusplus
}
#endif

#endif
