/* Tests that catch a broken random source. Passing them proves nothing. */
#ifndef QKDRECON_COMMON_RANDOM_HEALTH_H
#define QKDRECON_COMMON_RANDOM_HEALTH_H

#include <stdint.h>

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

#endif
