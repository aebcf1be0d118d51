/* Why no block is under way. The numbers cross the link and the names label a metric: only append.
 */
#ifndef QKDRECON_PROTO_WAIT_REASON_H
#define QKDRECON_PROTO_WAIT_REASON_H

#include <stdbool.h>

typedef enum {
    WAIT_NOTHING, /* blocks are under way */
    WAIT_LINK,
    WAIT_INPUT,
    WAIT_READING,
    WAIT_PARTNER,
    WAIT_MORE_INPUT,
    WAIT_INBOX,
    WAIT_RANDOM_BYTES,
    WAIT_RANDOM_SOURCE,
    WAIT_STORE,
    WAIT_AUTHENTICATION,
    WAIT_ALIGNMENT,
    WAIT_SETTINGS,
    WAIT_ALICE, /* at Bob, while she has not said */
    WAIT_REASON_COUNT,
} wait_reason;

extern const char *const wait_reason_names[WAIT_REASON_COUNT];

/* Whether there is input that a block would take, but for this. */
bool wait_is_pause(wait_reason reason);

#endif
