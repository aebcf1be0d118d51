/* Each fuzz_*.c is a libFuzzer target. A broken promise is a failed REQUIRE. */
#ifndef QKDRECON_TESTS_FUZZ_H
#define QKDRECON_TESTS_FUZZ_H

#include "lib/base/bitvec.h"
#include "lib/formats/events/event_reader.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct {
    const uint8_t *data;
    size_t size;
} fuzz_input;

/* Takes up to eight bytes from the front; zeros once there are none. */
uint64_t fuzz_take(fuzz_input *input, size_t bytes);

/* Spoils a bit string as the input says: flips, overwrites, cuts or extends, by whole `unit`s. */
void fuzz_spoil(fuzz_input *input, bitvec *bits, size_t unit);

/* Reads to the end, or to a refusal, and checks each event. Gives their number, or else SIZE_MAX.
 */
size_t fuzz_check_events(event_reader *reader, const event_settings *settings);

#endif
