/* Firmware around the export named "chain", which talks to QEMU by Linux's system calls.
 * After the audio it writes two more floats: the bytes that the state and the stack took. */
#include "tables.h"

enum { EXIT = 1, READ = 3, WRITE = 4, PAINTED_WORDS = 16384 };
#define PAINT 0xA5A5A5A5U

static unsigned char memory[CHAIN_STATE_BYTES];
static float input[CHAIN_INPUTS], output[CHAIN_OUTPUTS];

static int call(int number, int file, void *data, int bytes) {
    register int r0 __asm__("r0") = file;
    register void *r1 __asm__("r1") = data;
    register int r2 __asm__("r2") = bytes;
    register int r7 __asm__("r7") = number;
    __asm__ volatile("svc 0" : "+r"(r0) : "r"(r1), "r"(r2), "r"(r7) : "memory");
    return r0;
}

void _start(void) {
    volatile unsigned *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    int depth = 0;
    while (depth < PAINTED_WORDS) {
        top[-++depth] = PAINT;
    }
    fb_chain *chain = fb_chain_init(&chain_tables, memory, sizeof memory);
    while (call(READ, 0, input, sizeof input) == sizeof input) {
        fb_chain_process(chain, input, output, 1);
        call(WRITE, 1, output, sizeof output);
    }
    while (top[-depth] == PAINT) {
        depth--;
    }
    float used[] = {(float)fb_chain_size(&chain_tables), 4.0F * (float)depth};
    call(WRITE, 1, used, sizeof used);
    call(EXIT, 0, NULL, 0);
}
