#include "proto/wait_reason.h"

const char *const wait_reason_names[WAIT_REASON_COUNT] = {
    [WAIT_NOTHING] = "nothing",
    [WAIT_LINK] = "link",
    [WAIT_INPUT] = "input",
    [WAIT_READING] = "reading",
    [WAIT_PARTNER] = "partner",
    [WAIT_MORE_INPUT] = "more-input",
    [WAIT_INBOX] = "inbox",
    [WAIT_RANDOM_BYTES] = "random-bytes",
    [WAIT_RANDOM_SOURCE] = "random-source",
    [WAIT_STORE] = "store",
    [WAIT_AUTHENTICATION] = "authentication",
    [WAIT_ALIGNMENT] = "alignment",
    [WAIT_SETTINGS] = "settings",
    [WAIT_ALICE] = "alice",
};

bool wait_is_pause(wait_reason reason)
{
    return reason == WAIT_RANDOM_SOURCE || reason == WAIT_STORE || reason == WAIT_AUTHENTICATION ||
           reason == WAIT_ALIGNMENT || reason == WAIT_SETTINGS;
}
