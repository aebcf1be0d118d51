/*
 * A forger who picks her moves by a seed, amid honest traffic. No move knows of an attack, and none
 * depends on the witness. Each seed also picks which moves she leaves out, since an attack of many
 * steps is rarely spared by all the others.
 */
#ifndef QKDRECON_TESTS_FORGER_FORGER_H
#define QKDRECON_TESTS_FORGER_FORGER_H

#include <stdint.h>
#include <stdio.h>

/* Each includes those before it. */
typedef enum {
    POWER_DELAY,        /* of input and of whole connections, with cuts and crashes: no forgery */
    POWER_SPARING_KEYS, /* STATE, DRAW and ASSIGN come late or never, but as sent and in order */
    POWER_ALL,
    POWER_COUNT,
} forger_power;

/* One run, which the seed decides. Writes her moves to the file as she goes. Returns the breaks. */
unsigned forger_run(uint64_t seed, forger_power power, uint64_t version, FILE *moves);

#endif
