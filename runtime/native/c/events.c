#include "events.h"

#include "threads.h"

void fb_events_add(fb_events *events, const fb_event *event) {
    if (!events->is_closed) {
        fb_fence();
        events->waiting[events->added % FB_MOST_EVENTS] = *event;
        fb_fence();
        events->added = events->added + 1;
    }
}

int fb_events_take(fb_events *events, fb_event *event) {
    while (events->taken != events->added) {
        const unsigned number = events->taken++;
        fb_fence();
        *event = events->waiting[number % FB_MOST_EVENTS];
        fb_fence();
        if (events->added - number < FB_MOST_EVENTS) { /* and so nothing has overwritten it */
            return 1;
        }
    }
    return 0;
}
