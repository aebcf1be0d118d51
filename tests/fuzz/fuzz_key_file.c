/* Raw key files in every format. How much is asked for at a time must not change what is read. */
#include "lib/base/memory.h"
#include "lib/formats/keys/reader.h"
#include "tests/fuzz/fuzz.h"

enum {
    CAPACITY_MAX = 4096
};

/* A digest of the symbols, or 0 for a refusal. */
static uint64_t read_all(const fuzz_input *file, const source_options *options, size_t capacity)
{
    error_msg err = {0};
    source_reader *reader = source_open_memory(file->data, file->size, options, &err);
    uint16_t symbols[CAPACITY_MAX];
    uint64_t digest = 1;
    size_t count = 1;
    bool ok = reader != NULL;
    while (ok && count > 0 && (ok = source_read(reader, symbols, capacity, &count, &err))) {
        REQUIRE(count <= capacity);
        for (size_t i = 0; i < count; i++) {
            REQUIRE(symbols[i] < (options->alphabet != 0 ? options->alphabet : 4096));
            digest = digest * 1000003 + symbols[i];
        }
    }
    if (reader != NULL)
        source_close(reader);
    REQUIRE(ok || err.text[0] != '\0');
    return ok ? digest << 1 | 1 : 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint32_t alphabets[] = {2, 0, 3, 8, 11, 256, 1024, 4096};
    static const char *const columns[] = {NULL, "bit", "2"};
    fuzz_input input = {data, size};
    const source_format format = (source_format)(fuzz_take(&input, 1) % (SOURCE_HEX + 1));
    const uint32_t alphabet = alphabets[fuzz_take(&input, 1) % ARRAY_LENGTH(alphabets)];
    const source_options options = {format, alphabet,
                                    columns[fuzz_take(&input, 1) % ARRAY_LENGTH(columns)], false};
    REQUIRE(read_all(&input, &options, CAPACITY_MAX) == read_all(&input, &options, 1 + size % 67));
    return 0;
}
