#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_compact.h"
#include "lib/formats/events/event_reader.h"
#include "tests/unit/unit.h"

#define BY_SYMBOL .columns = {"bit", "basis"}
#define BY_PULSE .columns = {"bit", "basis", [ROLE_INDEX] = "pulse"}
#define BY_STATE(column) .columns = {[ROLE_STATE] = (column)}, .labels = {[ROLE_STATE] = "H,V,D,A"}
#define DECOY .at_alice = true, .levels = 2, .columns = {"bit", "basis", [ROLE_INTENSITY] = "mu"}

/* Each event as PULSE:SYMBOL, k or t for its basis, and any mark; then the pulses; or the error. */
static const char *listing(event_settings settings, const void *data, size_t bytes)
{
    static error_msg result;
    settings.alphabet = settings.alphabet > 0 ? settings.alphabet : 2;
    event_reader *reader = event_settings_finish(&settings, &result)
                               ? event_reader_open_memory(data, bytes, &settings, &result)
                               : NULL;
    char text[sizeof result.text] = "";
    FILE *out = fmemopen(text, sizeof text, "w");
    event_run run = {.count = 1};
    while (reader != NULL && run.count > 0 && event_reader_next(reader, &run, &result)) {
        for (size_t i = 0; i < run.count; i++)
            fprintf(out, "%llu:%u%c%.0u ", (unsigned long long)event_pulse(&run, i),
                    event_symbol(run.codes[i]), "kt"[event_basis(run.codes[i])],
                    event_mark(run.codes[i]));
        if (run.count == 0) {
            fprintf(out, "of %llu", (unsigned long long)event_reader_totals(reader).pulses);
            fflush(out);
            error_set(&result, "%s", text);
        }
    }
    fclose(out);
    event_reader_close(reader);
    return result.text;
}

/* clang-format off */
static const struct {
    event_settings settings;
    const char *table, *events;
} tables[] = {
    {{BY_SYMBOL}, "bit,basis\n1,0\n0,1\n", "0:1k 1:0t of 2"},
    {{BY_SYMBOL}, "bit,basis\n", "of 0"},
    {{BY_SYMBOL}, "bit,basis\n,\n1,1\n,0\nNaN,NaN\n\n0,0\n,\n", "1:1t 4:0k of 6"},
    {{BY_SYMBOL}, "\xef\xbb\xbfRun 7, by the window\r\n\r\n\"Basis\";\"Bit\"\r\n1,0;True\r\n0,0;True\r\n",
     "0:1t 1:1k of 2"},
    {{BY_SYMBOL}, "# bit basis\n1.0e+00 0.0e+00\nnan nan\n# lunch\n0 1", "0:1k 2:0t of 3"},
    {{BY_SYMBOL}, ",bit,basis\n0,1,1\n", "0:1t of 1"},
    {{BY_SYMBOL}, "\"bit\" \"basis\"\n\"1\" 0 1\n", "0:0t of 1"},
    {{BY_SYMBOL}, "bit\tbasis\nvalue\tchoice\n1\t0\n", "0:1k of 1"},
    {{BY_SYMBOL}, "| bit | basis |\n|---|---|\n| 1 | 1 |\n", "0:1t of 1"},
    {{BY_SYMBOL, .labels = {"1,2", "HV,RL"}}, "basis,bit\nRL,1\nHV,2\n", "0:0t 1:1k of 2"},
    {{BY_SYMBOL, .labels = {"+,-", "\xc3\x97,+"}}, "bit,basis\n-,+\n+,\xc3\x97\n", "0:1t 1:0k of 2"},
    {{BY_SYMBOL, .alphabet = 1024}, "bit,basis\n1023,1\n10,0\n", "0:1023t 1:10k of 2"},
    {{BY_SYMBOL, .labels = {"+,-", "+,-"}}, "bit,basis\n-,-\n+,-\n", "0:1t 1:0t of 2"},
    {{BY_PULSE}, "pulse,bit,basis\n1,1,0,\n2,0,1,\n3,0,0,\n", "1:1k 2:0t 3:0k of 4"},
    {{BY_STATE("s")}, "s\nH\n\nA\n\"\"\nD\nV\n", "0:0k 2:1t 4:0t 5:1k of 6"},
    {{BY_STATE("s")}, "s\n\nV\n", "1:1k of 2"},
    {{BY_STATE("1")}, "\nV\nD\n", "1:1k 2:0t of 3"},
    {{BY_STATE("2")}, "sent seen\nH V\nA D\n", "0:1k 1:0t of 2"},
    {{.columns = {"3", "1"}}, "a;b;c\n;x;\n1;y;0\n", "1:0t of 2"},
    {{BY_PULSE}, "pulse,bit,basis\n3,1,0\n9,,\n4000000000000000,0,1\n",
     "3:1k 4000000000000000:0t of 4000000000000001"},
    {{BY_PULSE, .offset = 17}, "pulse,bit,basis\n17,1,0\n2.0e1,0,0\n", "0:1k 3:0k of 4"},
    {{BY_PULSE, .offset = -2}, "pulse,bit,basis\n-1,1,0\n0,0,0\n", "1:1k 2:0k of 3"},
    {{BY_PULSE}, "pulse,bit,basis\n1,1,0\n1,0,0\n2,0,1\n2,0,0\n2,1,1\n", "1:1k1 2:0t2 of 3"},
    {{BY_PULSE, .at_alice = true}, "pulse,bit,basis\n1,1,0\n1,1,0\n", "1:1k of 2"},
    {{DECOY, .labels[ROLE_INTENSITY] = "0.47,0.11"}, "bit;basis;mu\n1;0;0,110\n0;0;4.7e-1\n",
     "0:1k1 1:0k of 2"},
    {{.at_alice = true, .columns = {"bit", "basis", [ROLE_INTENSITY] = "mu"}},
     "bit,basis,mu\n1,0,any\n", "0:1k of 1"},
}, refusals[] = {
    {{BY_SYMBOL}, "bit,base\n1,0\n", "no column 'basis'; give a name or a number from: bit, base"},
    {{BY_SYMBOL}, "sent,seen\n1,0\n", "no column 'bit'; give a name or a number from: sent, seen"},
    {{BY_SYMBOL}, "H,V\nD,A\n", "no column 'bit'; it has 2 and no header"},
    {{BY_SYMBOL}, "bit,basis,bit\n1,0,1\n", "several columns are called 'bit'"},
    {{BY_SYMBOL}, "bit,basis\n1,0\n1,Z\n", "line 3: the basis is none of 0,1; give the labels"},
    {{BY_SYMBOL}, "bit,basis\n1,Z\n", "line 2: the basis is none of 0,1"},
    {{BY_SYMBOL}, "bit,basis\n2,0\n", "line 2: the symbol is not a number from 0 to 1"},
    {{BY_SYMBOL}, "bit,basis\n-1,0\n", "line 2: the symbol is not a number"},
    {{BY_SYMBOL}, "bit,basis\n1,\n", "line 2: the basis is missing"},
    {{BY_SYMBOL}, "bit,basis\n1,0\n1\n", "line 3: the row has 1 cell, not 2"},
    {{BY_SYMBOL}, "bit,basis\n1,0,1\n", "line 2: the row has 3 cells, not 2"},
    {{BY_SYMBOL}, "bit,basis\n1,1,0\n2,0,0\n3,0,1\n", "line 2: the row has 3 cells, not 2"},
    {{BY_SYMBOL}, "bit,basis\n1,0\n\"1,0\n", "line 3: a quote is never closed"},
    {{BY_SYMBOL}, "", "it is empty"},
    {{.columns = {"bit", "1"}}, "bit,basis\n1,0\n", "column 1 is named for both"},
    {{BY_STATE("s")}, "s\nR\nH\n", "line 2: the state is none of H,V,D,A"},
    {{BY_PULSE}, "pulse,bit,basis\n5,1,0\n4,0,0\n", "line 3: the index is lower"},
    {{BY_PULSE}, "pulse,bit,basis\n0.25,1,0\n", "line 2: the index is not a whole number"},
    {{BY_PULSE, .offset = 6}, "pulse,bit,basis\n5,1,0\n", "line 2: the index is below the offset"},
    {{DECOY}, "bit,basis,mu\n,,1\n", "line 2: the symbol is missing; under decoy-bb84"},
    {{DECOY}, "bit,basis,mu\n1,0,2\n", "line 2: the intensity is none of 0,1"},
    {{0}, "bit,basis\n1,0\n", "to read a table, name its columns"},
    {{.columns = {"bit"}}, "", "the symbol and the basis, or that of the state"},
    {{.columns[ROLE_STATE] = "s"}, "", "needs their labels"},
    {{BY_SYMBOL, .labels[ROLE_BASIS] = "1,1.0"}, "", "must differ"},
    {{BY_SYMBOL, .labels[ROLE_BASIS] = "Z,X,Y"}, "", "need 2 labels"},
    {{BY_SYMBOL, .offset = 1}, "", "an offset applies to the index"},
    {{BY_SYMBOL, .at_alice = true, .levels = 3}, "", "counts by intensity"},
};
/* clang-format on */

START_TEST(tables_are_read)
{
    const char *table = tables[_i].table;
    ck_assert_str_eq(listing(tables[_i].settings, table, strlen(table)), tables[_i].events);
}
END_TEST

START_TEST(a_header_may_follow_many_remarks)
{
    char table[1024], *at = table;
    for (unsigned i = 0; i < 300; i++)
        at = stpcpy(at, "#\n");
    at = stpcpy(at, "basis;bit\n0;1\n");
    ck_assert_str_eq(listing((event_settings){BY_SYMBOL}, table, (size_t)(at - table)),
                     "0:1k of 1");
}
END_TEST

static void assert_says(const char *said, const char *words)
{
    ck_assert_msg(strstr(said, words) != NULL, "'%s' lacks '%s'", said, words);
}

START_TEST(bad_tables_are_explained)
{
    const char *table = refusals[_i].table;
    assert_says(listing(refusals[_i].settings, table, strlen(table)), refusals[_i].events);
}
END_TEST

static const char *array(event_settings settings, const char *type, const char *rest,
                         const void *items, size_t bytes)
{
    char file[512] = "\x93NUMPY\1\0\xf6";
    snprintf(file + 10, 246, "{'descr': %s, 'fortran_order': %s}", type, rest);
    memcpy(file + 256, items, bytes);
    return listing(settings, file, 256 + bytes);
}

START_TEST(arrays_are_read)
{
    const event_settings by_number = {.columns = {"2", "3", [ROLE_INDEX] = "1"}};
    const int64_t rows[] = {4, 1, 0, 6, -1, -1, INT64_C(1) << 60, 0, 1};
    ck_assert_str_eq(array(by_number, "'<i8'", "False, 'shape': (3, 3)", rows, sizeof rows),
                     "4:1k 1152921504606846976:0t of 1152921504606846977");
    ck_assert_str_eq(array(by_number, "'<i8'", "False, 'shape': (1, 3)", rows, 24), "4:1k of 5");
    const float columns[] = {4, 6, 1, 0, 0, 1};
    ck_assert_str_eq(array(by_number, "'<f4'", "True, 'shape': (2, 3)", columns, sizeof columns),
                     "4:1k 6:0t of 7");
    ck_assert_str_eq(array((event_settings){BY_STATE("1")}, "'<U1'", "False, 'shape': (3,)",
                           "A\0\0\0\0\0\0\0H\0\0", 12),
                     "0:1t 2:0k of 3");
    ck_assert_str_eq(array((event_settings){DECOY, .labels = {NULL, "HV,RL", NULL, "0.47,0.11"}},
                           "[('shape', '|u1'), ('mu', '>f4'), ('basis', '|S2'), ('bit', '|b1')]",
                           "False, 'shape': (1,)", "\7\x3d\xe1\x47\xaeRL\1", 8),
                     "0:1t1 of 1");
    assert_says(array(by_number, "'|O'", "False, 'shape': (1,)", "", 0), "pickled");
    assert_says(array(by_number, "'<f2'", "False, 'shape': (2, 3)", rows, 12), "neither text");
    assert_says(array(by_number, "[('a', '<u1', (2,))]", "False, 'shape': (1,)", rows, 2),
                "each one number or text");
    assert_says(array(by_number, "'<f4'", "False, 'shape': (1, 3)", (float[]){2e7F, 0, 0}, 12),
                "row 1: the index is not a whole number");
}
END_TEST

static const char *compact(event_settings settings, event_packing packing, size_t count,
                           const void *packed)
{
    uint8_t file[EVENT_NPY_HEADER_BYTES + 64];
    const size_t bytes = (size_t)packing_bytes(packing, count);
    event_compact_header(file, packing, count);
    memcpy(file + EVENT_NPY_HEADER_BYTES, packed, bytes);
    return listing(settings, file, EVENT_NPY_HEADER_BYTES + bytes);
}

START_TEST(compact_events_are_read)
{
    const event_settings bob = {0}, alice = {.at_alice = true};
    const event_settings decoy = {.at_alice = true, .levels = 2};
    ck_assert_str_eq(compact(bob, PACKING_NIBBLES, 6, "\x68\x3d\x61"),
                     "0:1k 2:1t2 3:0t1 4:0t of 6");
    ck_assert_str_eq(compact(decoy, PACKING_NIBBLES, 2, "\xa1"), "0:0t 1:1k1 of 2");
    ck_assert_str_eq(compact(alice, PACKING_NIBBLES, 2, "\xa1"), "0:0t 1:1k of 2");
    ck_assert_str_eq(compact((event_settings){.alphabet = 4096}, PACKING_WORDS, 1, "\xf9\x7f"),
                     "0:4095t of 1");
    const uint16_t steps[] = {0x0008, 0x0001, 0xfff6, 0x002b};
    ck_assert_str_eq(compact(bob, PACKING_STEPS, 4, steps), "0:1k 1:0t 4100:1t1 of 4101");
    const uint64_t list[] = {0x50008, 0x70001, 0x70009, 0x60000};
    ck_assert_str_eq(compact(bob, PACKING_LISTED, 3, list), "5:1k 7:0t1 of 8");
    assert_says(compact(bob, PACKING_LISTED, 4, list), "event 4: the index is lower");
    assert_says(compact(decoy, PACKING_LISTED, 3, list), "event 3: two different rows");
    assert_says(compact(decoy, PACKING_NIBBLES, 2, "\x40"), "event 2: its mark is not one");
    assert_says(compact(bob, PACKING_WORDS, 1, "\x10"), "event 1: the symbol is outside");
}
END_TEST

/* Every click is double, so that some straddle two batches, and all first rows are alike. */
START_TEST(double_clicks_get_even_symbols)
{
    enum {
        CLICKS = 3 * EVENT_BATCH
    };
    char *table = NULL;
    size_t bytes = 0;
    FILE *out = open_memstream(&table, &bytes);
    fputs("pulse,bit,basis\n", out);
    for (unsigned i = 0; i < CLICKS; i++)
        fprintf(out, "%u,0,0\n%u,1,%u\n", i, i, i % 2);
    fclose(out);
    event_settings settings = {BY_PULSE, .alphabet = 3};
    error_msg err;
    ck_assert(event_settings_finish(&settings, &err));
    event_reader *reader = event_reader_open_memory(table, bytes, &settings, &err);
    int symbols[3] = {0}, in_test_basis[2] = {0};
    for (event_run run; event_reader_next(reader, &run, &err) && run.count > 0;) {
        event_reader_settle(reader, &run);
        for (size_t i = 0; i < run.count; i++) {
            REQUIRE(event_mark(run.codes[i]) == event_pulse(&run, i) % 2 * MARK_BOTH_BASES);
            symbols[event_symbol(run.codes[i])]++;
            in_test_basis[event_pulse(&run, i) % 2] += (int)event_basis(run.codes[i]);
        }
    }
    ck_assert_uint_eq(event_reader_totals(reader).events, CLICKS);
    ck_assert_uint_eq(event_reader_totals(reader).double_clicks, CLICKS);
    for (size_t i = 0; i < ARRAY_LENGTH(symbols); i++)
        ck_assert_int_lt(abs(symbols[i] - CLICKS / 3), 550); /* seven standard deviations */
    ck_assert_int_eq(in_test_basis[0], 0);
    ck_assert_int_lt(abs(in_test_basis[1] - CLICKS / 4), 400);
    event_reader_close(reader);
    free(table);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_loop_test(tests, tables_are_read, 0, ARRAY_LENGTH(tables));
    tcase_add_test(tests, a_header_may_follow_many_remarks);
    tcase_add_loop_test(tests, bad_tables_are_explained, 0, ARRAY_LENGTH(refusals));
    tcase_add_test(tests, arrays_are_read);
    tcase_add_test(tests, compact_events_are_read);
    tcase_add_test(tests, double_clicks_get_even_symbols);
}
