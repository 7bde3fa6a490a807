/* Sound that dies away ends in denormal numbers, on which some CPUs are a hundred times slower. */
#ifndef FB_DENORMALS_H
#define FB_DENORMALS_H

#include <stdint.h>

/* Make this thread take them as zero. It returns the mode as it was, for fb_restore_mode. */
uint64_t fb_flush_denormals(void);
void fb_restore_mode(uint64_t mode);

#endif
