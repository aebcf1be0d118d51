/*
 * What each version of the link protocol does. Code asks a version for a property and never
 * compares its number, so a new version is one more row, and the older ones stay as they were.
 */
#ifndef QKDRECON_LIB_BOUNDS_PROTOCOL_H
#define QKDRECON_LIB_BOUNDS_PROTOCOL_H

#include <stdbool.h>
#include <stdint.h>

enum {
    PROTOCOL_OLDEST = 1,
    PROTOCOL_NEWEST = 2,
};

typedef struct {
    uint32_t number;
    const char *weakness; /* what its seals miss that a later version's cover, or NULL */

    /* The length of a key. */
    bool exact_bounds;    /* otherwise those of version1.h, which need three intensities */
    bool cuts_parts;      /* bb84 has two parts that test each other, and no sample */
    bool allows_for_bias; /* under bb84 */
    bool limits_sample;   /* Bob bounds it, and `external` drops what does not fill a frame */

    /* The steps of a block. */
    bool sifts_events;
    bool has_tree;        /* for `auto`; otherwise the scheme in schemes/version1 */
    bool may_skip_sample; /* so it has the steps START and PROBE */
    bool explains_aborts; /* with the smallest block, and outcomes that version 1 cannot read */

    /* What the seals cover besides the messages. */
    bool seals_version; /* the terms name the version and the kind of input */
    bool seals_inputs;  /* their pairing and both nodes' claims; one with a claim stays whole */

    /* The rest of the link. */
    bool reports_flow, has_streams, has_leave, numbers_exports;
} protocol_version;

/* NULL for a number that this release does not know. */
const protocol_version *protocol_numbered(uint64_t number);

#endif
