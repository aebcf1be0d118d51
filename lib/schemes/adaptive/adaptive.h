/* The setting of the rate-adaptive schemes behind --code auto. See docs/reconciliation.md. */
#ifndef QKDRECON_LIB_SCHEMES_ADAPTIVE_ADAPTIVE_H
#define QKDRECON_LIB_SCHEMES_ADAPTIVE_ADAPTIVE_H

/* Trades disclosed bits for decoding time. BALANCED is the default. */
typedef enum {
    EFFORT_FAST,
    EFFORT_BALANCED,
    EFFORT_THOROUGH
} adaptive_effort;

#endif
