/* What small example files cannot show: window edges, any capacity, and arbitrary damage. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/formats/keys/writer.h"
#include "tests/unit/unit.h"

enum {
    COUNT = 140000
};

typedef struct {
    const char *before, *after_each, *after;
    uint32_t alphabet;
    const char *column;
} shape;

static const shape shapes[] = {
    {"", "\n", "", 2, NULL},
    {"", "\r\n", "", 8, NULL},
    {"key\n", "\n", "", 4096, NULL},
    {"", "\r\n", "", 11, NULL},
    {"", "", "\n", 2, NULL},
    {"[", ", ", "]", 1000, NULL},
    {"", " ", "", 2, NULL},
    {"", ".0\r# a, b\r\r", "", 32, NULL},
    {"bit;note\r\n", ";\"a;\r\nb\"\r\n", "", 2, "bit"},
};

static uint16_t symbols[COUNT], got[COUNT + 1];
static char file[40 * COUNT];
static error_msg err;

/* Spoils the symbol at `bad`, unless that is past the end. */
static size_t compose(const shape *form, size_t count, size_t bad)
{
    prng generator = prng_seeded(form->alphabet, 0);
    char *at = stpcpy(file, form->before);
    for (size_t i = 0; i < count; i++) {
        symbols[i] = (uint16_t)prng_below(&generator, form->alphabet);
        at += sprintf(at, "%u%s", i == bad ? form->alphabet : symbols[i], form->after_each);
    }
    return (size_t)(stpcpy(at, form->after) - file);
}

static size_t widen_to_utf16(size_t bytes)
{
    for (size_t i = bytes; i-- > 0;) {
        file[2 * i] = file[i];
        file[2 * i + 1] = 0;
    }
    return 2 * bytes;
}

/* The number of symbols, or SIZE_MAX after a refusal. */
static size_t read_all(size_t bytes, source_options options, uint32_t capacity_max)
{
    prng generator = prng_seeded(bytes, 1);
    memset(got, 0xff, sizeof got); /* an earlier reading must not pass for this one */
    source_reader *reader = source_open_memory(file, bytes, &options, &err);
    bool ok = reader != NULL;
    size_t total = 0;
    for (size_t count = 1; ok && count > 0; total += count) {
        size_t capacity = 1 + prng_below(&generator, capacity_max);
        capacity = capacity < COUNT + 1 - total ? capacity : COUNT + 1 - total;
        ok = source_read(reader, got + total, capacity, &count, &err);
        REQUIRE(count <= capacity);
    }
    source_close(reader);
    return ok ? total : SIZE_MAX;
}

static void expect_symbols(size_t bytes, source_options options, uint32_t capacity_max)
{
    ck_assert_msg(read_all(bytes, options, capacity_max) == COUNT, "%s", err.text);
    ck_assert(memcmp(got, symbols, sizeof symbols) == 0);
}

START_TEST(long_text_reads_at_any_capacity)
{
    const shape *form = &shapes[_i];
    const source_options options = {SOURCE_AUTO, form->alphabet, form->column, false};
    const size_t bytes = compose(form, COUNT, COUNT);
    expect_symbols(bytes, options, 100);
    expect_symbols(bytes, options, COUNT);
    expect_symbols(widen_to_utf16(bytes), options, 5000);
}
END_TEST

static size_t count_lines(const char *text)
{
    size_t lines = 0;
    for (; *text != '\0'; text++)
        lines += *text == '\n' || (*text == '\r' && text[1] != '\n');
    return lines;
}

START_TEST(fast_paths_keep_count_of_lines)
{
    const shape *form = &shapes[_i];
    const size_t bytes = compose(form, COUNT, COUNT - 999);
    const size_t line =
        1 + count_lines(form->before) + (COUNT - 999) * count_lines(form->after_each);
    const source_options options = {SOURCE_TEXT, form->alphabet, form->column, false};
    ck_assert(read_all(bytes, options, 9000) == SIZE_MAX);
    ck_assert_msg(strtoul(err.text + strlen("line "), NULL, 10) == line, "%s", err.text);
    ck_assert_msg(strstr(err.text, "outside the alphabet") != NULL, "%s", err.text);
}
END_TEST

START_TEST(long_binary_files_read_at_any_capacity)
{
    const source_format format = (source_format)_i;
    compose(&shapes[0], COUNT, COUNT);
    const size_t bytes = writer_encode((uint8_t *)file, symbols, COUNT, format);
    expect_symbols(bytes, (source_options){format, 2, NULL, false}, 100);
    expect_symbols(bytes, (source_options){format, 2, NULL, false}, COUNT);
}
END_TEST

/* One epoch, from the format's description. */
static size_t encode_epoch(size_t count)
{
    static uint32_t words[4 + COUNT / 32 + 1] = {3, 1, 0, 1};
    words[2] = (uint32_t)count;
    for (size_t i = 0; i < count; i++)
        words[4 + i / 32] |= (uint32_t)symbols[i] << (31 - i % 32);
    const size_t bytes = 4 * (4 + (count + 31) / 32);
    memcpy(file, words, bytes);
    return bytes;
}

static size_t read_all_bits(size_t bytes, source_options options)
{
    prng generator = prng_seeded(bytes, 1);
    memset(got, 0xff, sizeof got); /* an earlier reading must not pass for this one */
    source_reader *reader = source_open_memory(file, bytes, &options, &err);
    uint64_t words[1000];
    bool ok = reader != NULL;
    size_t total = 0;
    for (size_t count = 1; ok && count > 0; total += count) {
        const size_t capacity = 1 + prng_below(&generator, ARRAY_LENGTH(words));
        ok = source_read_bits(reader, words, capacity, &count, &err);
        REQUIRE(!ok || (count <= 64 * capacity && total + count <= COUNT));
        for (size_t i = 0; ok && i < count; i++)
            got[total + i] = (uint16_t)((words[i / 64] >> i % 64 & 1) ^ options.inverted);
    }
    source_close(reader);
    return ok ? total : SIZE_MAX;
}

START_TEST(bits_read_packed_are_the_same)
{
    static const source_format formats[] = {SOURCE_TEXT,  SOURCE_QCRYPTO,    SOURCE_U8,
                                            SOURCE_U16LE, SOURCE_PACKED_MSB, SOURCE_PACKED_LSB};
    const source_options options = {formats[_i / 2], 2, NULL, _i % 2};
    const size_t count = COUNT - (options.format == SOURCE_QCRYPTO ? 3 : 8);
    compose(&shapes[0], count, COUNT);
    const size_t bytes = options.format == SOURCE_QCRYPTO
                             ? encode_epoch(count)
                             : writer_encode((uint8_t *)file, symbols, count, options.format);
    ck_assert_msg(read_all_bits(bytes, options) == count, "%s", err.text);
    ck_assert(memcmp(got, symbols, count * sizeof *got) == 0);
    if (options.format == SOURCE_U8) {
        file[99999] = 2;
        ck_assert(read_all_bits(bytes, options) == SIZE_MAX);
        ck_assert_msg(strstr(err.text, "symbol 100000,") != NULL, "%s", err.text);
    }
}
END_TEST

/* How many of the `written` symbols came back, before and after the first and last difference. */
static size_t count_intact(size_t written, size_t count)
{
    const size_t most = written < count ? written : count;
    size_t before = 0, after = 0;
    while (before < most && got[before] == symbols[before])
        before++;
    while (before + after < most && got[count - 1 - after] == symbols[written - 1 - after])
        after++;
    return before + after;
}

/* A changed byte can make, merge or change two symbols, but must not hide a stretch of them. */
START_TEST(damage_is_refused_or_stays_local)
{
    static const char noise[] = "0129,; \t\r\n\"'[]().-e\xc2\xff";
    const shape *form = &shapes[_i];
    prng generator = prng_seeded(1, (uint64_t)_i);
    const source_options options = {SOURCE_AUTO, form->alphabet, form->column, false};
    ck_assert_msg(read_all(compose(form, 60, 60), options, 200) == 60, "%s", err.text);
    size_t refused = 0;
    for (unsigned trial = 0; trial < 150; trial++) {
        const size_t bytes = compose(form, 60, 60);
        const size_t place = prng_below(&generator, (uint32_t)bytes);
        file[place] = noise[prng_below(&generator, sizeof noise)];
        const size_t count = read_all(bytes, options, 200);
        refused += count == SIZE_MAX;
        if (count != SIZE_MAX && (count_intact(60, count) < 58 || count > 62))
            ck_abort_msg("%zu symbols after a change at byte %zu of:\n%s", count, place, file);
        for (size_t i = 0; count != SIZE_MAX && i < count; i++)
            REQUIRE(got[i] < form->alphabet);
    }
    ck_assert_uint_gt(refused, 10);
}
END_TEST

/* Heads that a table of events would read in another way, for there words may be data. */
static const struct {
    const char *table, *column, *symbols;
} heads[] = {
    {"bit,note\n-,-\n1,a\n0,b\n", "bit", "10"},
    {"bit,time\nvalue,s\n1,7\n0,5\n", "bit", "10"},
    {"bit,other\n1,1,0\n2,0,0\n3,0,1\n", "bit", "100"},
    {",0,1\n0,1,0\n1,1,1\n2,0,1\n", "2", "110"},
    {"Bit,bit\n0,1\n0,1\n", "bit", "11"},
};

START_TEST(data_starts_at_the_numbers)
{
    const size_t bytes = (size_t)(stpcpy(file, heads[_i].table) - file);
    const size_t count =
        read_all(bytes, (source_options){SOURCE_AUTO, 2, heads[_i].column, false}, 100);
    ck_assert_msg(count == strlen(heads[_i].symbols), "%zu symbols; %s", count, err.text);
    for (size_t i = 0; i < count; i++)
        ck_assert_int_eq(got[i], heads[_i].symbols[i] - '0');
}
END_TEST

/* R's write.table, after sample(): the header names the columns that follow the rows' names. */
START_TEST(shuffled_row_names_are_no_column)
{
    char *at = stpcpy(file, "\"alice\" \"bob\"\n");
    for (unsigned i = 0; i < 20; i++)
        at += sprintf(at, "\"%u\" 1 0\n", 1 + 7 * i % 20);
    for (int alice = 0; alice < 2; alice++) {
        const source_options options = {SOURCE_AUTO, 2, alice ? "alice" : "bob", false};
        ck_assert_msg(read_all((size_t)(at - file), options, 100) == 20, "%s", err.text);
        for (size_t i = 0; i < 20; i++)
            ck_assert_int_eq(got[i], alice);
    }
}
END_TEST

/* Neither symbols that recur, nor runs of bits that do not, are taken for names of rows. */
START_TEST(quoted_symbols_keep_their_name)
{
    const unsigned width = _i == 0 ? 1 : 5, alphabet = _i == 0 ? 8 : 2;
    char *at = stpcpy(file, "key,note\n");
    for (unsigned i = 0; i < 20; i++) {
        *at++ = '"';
        for (unsigned digit = 0; digit < width; digit++) {
            symbols[i * width + digit] = (uint16_t)(((7 * i + 5) >> digit) % alphabet);
            *at++ = (char)('0' + symbols[i * width + digit]);
        }
        at = stpcpy(at, "\",0,0\n");
    }
    const size_t count =
        read_all((size_t)(at - file), (source_options){SOURCE_AUTO, alphabet, "key", false}, 100);
    ck_assert_msg(count == 20 * (size_t)width, "%s", err.text);
    ck_assert(memcmp(got, symbols, count * sizeof *got) == 0);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, long_text_reads_at_any_capacity, 0, ARRAY_LENGTH(shapes));
    tcase_add_loop_test(tests, fast_paths_keep_count_of_lines, 0, ARRAY_LENGTH(shapes));
    tcase_add_loop_test(tests, long_binary_files_read_at_any_capacity, SOURCE_U8,
                        SOURCE_PACKED_LSB + 1);
    tcase_add_loop_test(tests, bits_read_packed_are_the_same, 0, 12);
    tcase_add_loop_test(tests, data_starts_at_the_numbers, 0, ARRAY_LENGTH(heads));
    tcase_add_test(tests, shuffled_row_names_are_no_column);
    tcase_add_loop_test(tests, quoted_symbols_keep_their_name, 0, 2);
    tcase_add_loop_test(tests, damage_is_refused_or_stays_local, 0, ARRAY_LENGTH(shapes));
}
