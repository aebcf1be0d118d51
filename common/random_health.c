#include "common/random_health.h"

#include <stdbool.h>
#include <string.h>

#include "lib/base/memory.h"

/* A sound source fails these less than once in 10^12 batches. */
enum {
    RUN_LIMIT = 10,
    CHI_SQUARED_LEAST = 100, /* of 255 degrees of freedom; a counter gives 0 */
    CHI_SQUARED_MOST = 520,
};
/* A loop of up to a MiB is caught wherever it starts, and any loop that returns to the start. */
enum {
    BATCHES_A_MARK = 256
};

static bool looks_stuck(const uint8_t batch[RANDOM_BATCH_BYTES])
{
    uint32_t counts[256] = {0}, run = 0, squares = 0;
    bool long_run = false;
    for (size_t i = 0; i < RANDOM_BATCH_BYTES; i++) {
        counts[batch[i]]++;
        run = i > 0 && batch[i] == batch[i - 1] ? run + 1 : 1;
        long_run |= run >= RUN_LIMIT;
    }
    for (size_t value = 0; value < ARRAY_LENGTH(counts); value++)
        squares += counts[value] * counts[value];
    secret_wipe(counts, sizeof counts);
    const uint32_t chi_squared = squares / (RANDOM_BATCH_BYTES / 256) - RANDOM_BATCH_BYTES;
    return long_run || chi_squared < CHI_SQUARED_LEAST || chi_squared > CHI_SQUARED_MOST;
}

batch_verdict random_health_judge(random_health *self, const uint8_t batch[RANDOM_BATCH_BYTES])
{
    if (looks_stuck(batch))
        return BATCH_STUCK;
    if (self->batches == 0)
        memcpy(self->first_mark, batch, RANDOM_MARK_BYTES);
    else if (memmem(batch, RANDOM_BATCH_BYTES, self->first_mark, RANDOM_MARK_BYTES) != NULL ||
             memmem(batch, RANDOM_BATCH_BYTES, self->recent_mark, RANDOM_MARK_BYTES) != NULL)
        return BATCH_REPEATED;
    if (self->batches++ % BATCHES_A_MARK == 0)
        memcpy(self->recent_mark, batch, RANDOM_MARK_BYTES);
    return BATCH_SOUND;
}
