/* An exported chain on a pipe, used as awkwardly as chain.h allows: in dirty memory at an odd
 * address, and in blocks of odd lengths whose buffers end where they do. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tables.h"

enum { HOP = TESTED_HOP, INPUTS = TESTED_INPUTS, OUTPUTS = TESTED_OUTPUTS, KINDS = 8 };

static const size_t block_frames[KINDS] = {1, 7, HOP - 1, 0, HOP + 1, 61, 5 * HOP + 3, HOP};

static fb_chain *new_chain(unsigned char **memory) {
    const size_t bytes = fb_chain_size(&tested_tables);
    *memory = memset(malloc(bytes + 1), 0xFF, bytes + 1);
    return fb_chain_init(&tested_tables, *memory + 1, bytes);
}

static void run_block(fb_chain *chain, size_t frames, FILE *out) {
    float *input = malloc(frames * INPUTS * sizeof *input);
    float *output = malloc(frames * OUTPUTS * sizeof *output);
    frames = fread(input, INPUTS * sizeof *input, frames, stdin);
    fb_chain_process(chain, input, output, (int)frames);
    if (out) {
        fwrite(output, OUTPUTS * sizeof *output, frames, out);
    }
    free(input);
    free(output);
}

int main(void) {
    unsigned char *memory[2];
    fb_chain *chain = new_chain(&memory[0]);
    for (int block = 0; !feof(stdin) && !ferror(stdin); block++) {
        run_block(chain, block_frames[block % KINDS], stdout);
    }

    /* These steps are only for the sanitizers to watch. */
    rewind(stdin);
    fb_chain *next = new_chain(&memory[1]);
    fb_chain_take_over(next, chain);
    free(memory[0]);
    run_block(next, 10 * HOP + 1, NULL);
    fb_chain_reset(next);
    run_block(next, 3 * HOP, NULL);
    free(memory[1]);
    return 0;
}
