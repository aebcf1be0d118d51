/*
 * Random bytes from a device or FIFO, each XORed with one of OpenSSL's, so that they are as good as
 * the better of the two. A thread of its own reads ahead, since a device's read may block for ever.
 * Wherever a source is passed, NULL stands for OpenSSL alone.
 */
#ifndef QKDRECON_COMMON_TRUE_RANDOM_H
#define QKDRECON_COMMON_TRUE_RANDOM_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/error.h"
#include "lib/base/random.h"

/* Tests that catch a broken random source. Passing them proves nothing. */

enum {
    RANDOM_BATCH_BYTES = 4096,
    RANDOM_MARK_BYTES = 16,
};

/* Secret. Starts as zeros. */
typedef struct {
    uint64_t batches;
    uint8_t first_mark[RANDOM_MARK_BYTES], recent_mark[RANDOM_MARK_BYTES];
} random_health;

typedef enum {
    BATCH_SOUND,
    BATCH_STUCK,    /* a long run of one value, or values far from evenly spread */
    BATCH_REPEATED, /* it holds bytes that were given before */
} batch_verdict;

batch_verdict random_health_judge(random_health *self, const uint8_t batch[RANDOM_BATCH_BYTES]);

typedef struct true_random true_random;

typedef enum {
    RANDOM_READY,
    RANDOM_GATHERING, /* bytes are coming */
    RANDOM_FAULTY,    /* unreadable, stalled or stuck */
} random_state;

/* False if something other than a device or FIFO is there. It may yet be missing. */
bool true_random_check_path(const char *path, error_msg *err);

/* NULL for a NULL path. A source that cannot be read is tried again and again. */
true_random *true_random_open(const char *path);
/* Stops reading and ends every wait, now and later. The source stays open. */
void true_random_interrupt(true_random *source);
void true_random_close(true_random *source);

/* Whether so many bytes are at hand, and if not, why. Never waits; has them gathered from now on.
 */
random_state true_random_ask(true_random *source, size_t bytes, error_msg *why);

/* For any thread. Waits for missing bytes while they keep coming, and never does without them. */
bool true_random_fill(true_random *source, void *out, size_t bytes, error_msg *err);
randomness true_random_source(true_random *source);

#endif
