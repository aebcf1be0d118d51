/* The rate-adaptive scheme behind --code auto. docs/reconciliation.md describes it. */
#ifndef QKDRECON_ADAPTIVE_ADAPTIVE_H
#define QKDRECON_ADAPTIVE_ADAPTIVE_H

/* Trades disclosed bits for decoding time. BALANCED is the default. */
typedef enum {
    EFFORT_FAST,
    EFFORT_BALANCED,
    EFFORT_THOROUGH
} adaptive_effort;

#endif
