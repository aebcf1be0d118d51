/* Tables of events, as text, arrays or compact files. Whatever is accepted must be in order. */
#include "lib/base/memory.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const event_settings layouts[] = {
        {.alphabet = 2, .columns = {"bit", "basis"}},
        {.alphabet = 2, .columns = {"bit", "basis", [ROLE_INDEX] = "pulse"}, .offset = -3},
        {.alphabet = 300, .columns = {"2", "3", [ROLE_INDEX] = "1"}, .offset = 1, .inverted = true},
        {.alphabet = 2, .columns[ROLE_STATE] = "1", .labels[ROLE_STATE] = "H,V,+,-"},
        {.alphabet = 2,
         .at_alice = true,
         .levels = 2,
         .columns = {"bit", "basis", NULL, "mu", "pulse"},
         .labels = {"1,2", "Z,X", NULL, "0.5,0.1"}},
        {.alphabet = 3, .at_alice = true},
    };
    fuzz_input input = {data, size};
    event_settings settings = layouts[fuzz_take(&input, 1) % ARRAY_LENGTH(layouts)];
    error_msg err = {0};
    REQUIRE(event_settings_finish(&settings, &err));
    event_reader *reader = event_reader_open_memory(input.data, input.size, &settings, &err);
    REQUIRE(reader != NULL || err.text[0] != '\0');
    if (reader != NULL)
        fuzz_check_events(reader, &settings);
    event_reader_close(reader);
    return 0;
}
