/* The store: what a commit keeps, what it erases, and what it refuses to open. */
#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/formats/files.h"
#include "node/keys/key_batch.h"
#include "node/store/inputs.h"
#include "node/store/spool.h"
#include "node/store/store.h"
#include "node/store/tapes.h"
#include "tests/support/scratch.h"
#include "tests/unit/unit.h"

/* The batch straddles two files of the tape. */
enum {
    KEY_BYTES = 32,
    BATCH_START = TAPE_FILE_BYTES - 40,
    TAPE_BYTES = TAPE_FILE_BYTES + 1000
};

static char *folder;
static store *stored;
static uint8_t taped[TAPE_BYTES];
static key_batch drawn;
static error_msg err;

/* Three keys wait for two slaves; the key before them is consumed, and that after is unassigned. */
static void set_up(void)
{
    prng generator = prng_seeded(3, 0);
    for (size_t i = 0; i < sizeof taped; i++)
        taped[i] = (uint8_t)prng_next(&generator);
    folder = scratch_new();
    stored = store_open(folder, STORE_CREATE, &err);
    ck_assert_msg(stored != NULL, "%s", err.text);
    tapes_append(stored, NULL, 0, taped, sizeof taped);
    key_grant grant = {
        key_batch_new_id(),      BATCH_START, KEY_BYTES, 3, .master = "master", .slave_count = 2,
        .slaves = {"one", "two"}};
    key_batch_read(&drawn, stored, &grant);
    grants_add(stored, &grant);
    tapes_erase_key(stored, 0, BATCH_START);
    counters_confirm_key(stored, sizeof taped);
    counters_assign_key(stored, grant_end(&grant));
    ck_assert(store_commit(stored, &err));
}

static void tear_down(void)
{
    key_batch_free(&drawn);
    store_close(stored);
    scratch_remove(folder);
}

static bool reopen(store_mode mode)
{
    store_close(stored);
    stored = store_open(folder, mode, &err);
    return stored != NULL;
}

static bool on_disk(size_t position)
{
    uint8_t complement[8];
    for (size_t i = 0; i < sizeof complement; i++)
        complement[i] = (uint8_t)~taped[position + i];
    return scratch_contains(folder, taped + position, 8) || scratch_contains(folder, complement, 8);
}

/* `places` spells the keys to ask for, such as "20". */
static key_outcome collect(const char *caller, const char *master, const char *places)
{
    key_id ids[4];
    for (size_t i = 0; places[i] != '\0'; i++)
        ids[i] = drawn.list[places[i] - '0'].id;
    key_batch batch = {0};
    const char *why = NULL;
    const key_outcome outcome = key_batch_collect(
        &batch, stored, &(key_collection){caller, master, ids, strlen(places)}, &why);
    for (size_t i = 0; outcome == KEYS_DELIVERED && i < batch.count; i++)
        ck_assert_mem_eq(batch.list[i].bytes, taped + BATCH_START + (places[i] - '0') * KEY_BYTES,
                         KEY_BYTES);
    key_batch_free(&batch);
    return outcome;
}

START_TEST(each_slave_gets_each_key_once_and_all_or_nothing)
{
    ck_assert_int_eq(collect("three", "master", "0"), KEYS_FORBIDDEN);
    ck_assert_int_eq(collect("one", "other", "0"), KEYS_NOT_FOUND);
    ck_assert_int_eq(collect("one", "master", "00"), KEYS_NOT_FOUND);
    ck_assert_int_eq(collect("one", "master", "1"), KEYS_DELIVERED);
    ck_assert_int_eq(collect("one", "master", "012"), KEYS_NOT_FOUND);
    ck_assert(store_commit(stored, &err) && reopen(STORE_CREATE));
    ck_assert_int_eq(collect("one", "master", "1"), KEYS_NOT_FOUND);
    ck_assert_int_eq(collect("one", "master", "20"), KEYS_DELIVERED);
    ck_assert_int_eq(collect("two", "master", "012"), KEYS_DELIVERED);
    ck_assert_uint_eq(store_state_of(stored)->granted_bytes, 0);
}
END_TEST

START_TEST(a_key_is_erased_by_the_commit_after_its_last_collection)
{
    ck_assert(!on_disk(0) && !on_disk(BATCH_START - 8) && on_disk(BATCH_START));
    collect("one", "master", "012");
    collect("two", "master", "0");
    ck_assert(on_disk(BATCH_START));
    ck_assert(store_commit(stored, &err));
    ck_assert(!on_disk(BATCH_START) && on_disk(BATCH_START + KEY_BYTES));
    collect("two", "master", "12");
    ck_assert(store_commit(stored, &err));
    ck_assert(!on_disk(BATCH_START + KEY_BYTES) && !on_disk(BATCH_START + 2 * KEY_BYTES));
    ck_assert(on_disk(BATCH_START + 3 * KEY_BYTES));
    char *first_file = path_join(folder, "keys/0000000000000000");
    ck_assert_int_ne(access(first_file, F_OK), 0);
    free(first_file);
}
END_TEST

START_TEST(opening_erases_what_a_crash_left)
{
    collect("one", "master", "1");
    collect("two", "master", "1");
    ck_assert(store_commit(stored, &err));
    /* As if the erasures had never reached the disk, and a later block was never committed. */
    char *tape = path_join(folder, "keys");
    ck_assert(tape_write(tape, 0, taped, sizeof taped, &err));
    free(tape);
    tapes_append(stored, NULL, 0, (const uint8_t *)"uncommitted", 11);
    collect("one", "master", "0");

    ck_assert(reopen(STORE_CREATE));
    ck_assert(!on_disk(0) && !on_disk(BATCH_START + KEY_BYTES));
    ck_assert(!scratch_contains(folder, "uncommitted", 11));
    ck_assert_uint_eq(store_state_of(stored)->key_end, sizeof taped);
    ck_assert_int_eq(collect("one", "master", "02"), KEYS_DELIVERED);
}
END_TEST

static void spoil(int way)
{
    char *keys = path_join(folder, "keys/0000000000000001"),
         *database = path_join(folder, "store.db");
    const int descriptor = open(way == 0 ? keys : database, O_WRONLY);
    if (way == 0)
        ck_assert(file_write_at(descriptor, &(uint8_t){taped[TAPE_FILE_BYTES + 500] ^ 4}, 1, 500));
    else if (way == 1)
        ck_assert(file_zero(descriptor, 4096, 8192));
    else
        ck_assert_int_eq(way == 2   ? unlink(keys)
                         : way == 3 ? unlink(database)
                                    : truncate(database, 50),
                         0);
    close(descriptor);
    free(database);
    free(keys);
}

START_TEST(damage_is_refused_until_a_reset)
{
    store_close(stored);
    stored = NULL;
    spoil(_i);
    ck_assert(!reopen(STORE_CREATE));
    ck_assert_msg(strstr(err.text, "damaged") && strstr(err.text, "qkdrecon reset"), "%s",
                  err.text);
    ck_assert_msg(reopen(STORE_RESET) && reopen(STORE_CREATE), "%s", err.text);
    ck_assert_uint_eq(store_state_of(stored)->key_end, 0);
    ck_assert(!on_disk(BATCH_START) && !on_disk(TAPE_BYTES - 8));
}
END_TEST

START_TEST(a_store_from_a_later_version_is_left_alone)
{
    char *path = path_join(folder, "store.db");
    sqlite3 *database = NULL;
    sqlite3_open(path, &database);
    ck_assert_int_eq(sqlite3_exec(database, "PRAGMA user_version = 99", NULL, NULL, NULL),
                     SQLITE_OK);
    sqlite3_close(database);
    free(path);
    ck_assert(!reopen(STORE_CREATE));
    ck_assert_ptr_nonnull(strstr(err.text, "format 99"));
    ck_assert(!reopen(STORE_RESET));
    ck_assert(on_disk(BATCH_START));
}
END_TEST

START_TEST(an_authentication_key_is_taken_once)
{
    uint8_t key[64];
    tapes_import_pool(stored, 5, 128, taped, 3 * sizeof key);
    ck_assert(tapes_take_auth(stored, 192, key, sizeof key));
    ck_assert_mem_eq(key, taped + 64, sizeof key);
    ck_assert(store_commit(stored, &err) && reopen(STORE_CREATE));
    for (uint64_t position = 0; position <= 320; position += 64)
        ck_assert_int_eq(tapes_take_auth(stored, position, key, sizeof key), position == 256);
    ck_assert(!on_disk(0) && !on_disk(64) && tapes_pool_was_imported(stored, 5));
}
END_TEST

START_TEST(the_spool_returns_any_run_and_erases_only_that)
{
    enum {
        COUNT = 300007
    };
    const uint32_t alphabets[] = {2, 3, 8, 17, 100, 1024, 4096};
    const spool where = {folder, alphabets[_i]};
    uint16_t *symbols = xcalloc(COUNT, sizeof *symbols), *got = xcalloc(COUNT, sizeof *got);
    prng generator = prng_seeded(4, 0);
    for (size_t i = 0; i < COUNT; i++)
        symbols[i] = (uint16_t)prng_below(&generator, where.alphabet);
    spool_writer *writer = spool_create(&where, 1, &err);
    for (size_t at = 0, step; at < COUNT; at += step) {
        step = 1 + prng_below(&generator, (uint32_t)(COUNT - at));
        ck_assert(spool_append(writer, symbols + at, step, &err));
    }
    ck_assert(spool_finish(writer, &err));
    spool_close(writer);

    bitvec bits = {0};
    for (size_t at = 0, step; at < COUNT; at += step) {
        step = 1 + prng_below(&generator, (uint32_t)(COUNT - at));
        const spool_span span = {1, at, step};
        ck_assert(spool_read(&where, &span, got, &err));
        ck_assert(secret_equal(got, symbols + at, step * sizeof *got));
        ck_assert(where.alphabet > 2 || spool_read_bits(&where, &span, &bits, &err));
        ck_assert(spool_erase(&where, &span, &err));
    }
    size_t wrong_bits = 0;
    for (size_t i = 0; i < bits.bits; i++)
        wrong_bits += bit_at(bits.words, i) != symbols[i];
    ck_assert(wrong_bits == 0 && bits.bits == (where.alphabet == 2 ? COUNT : 0));
    bitvec_free(&bits);
    ck_assert(spool_read(&where, &(spool_span){1, 0, COUNT - 8}, got, &err));
    memset(symbols, 0, COUNT * sizeof *symbols);
    ck_assert(secret_equal(got, symbols, (COUNT - 8) * sizeof *got));
    ck_assert(!spool_read(&where, &(spool_span){1, COUNT, 8}, got, &err));
    free(got);
    free(symbols);
}
END_TEST

START_TEST(opening_erases_the_symbols_that_no_input_covers)
{
    const spool where = {store_spool_folder(stored), 2};
    uint64_t words[3] = {UINT64_MAX, UINT64_MAX, UINT64_MAX};
    spool_writer *writer = spool_create(&where, 7, &err);
    counters_set_alphabet(stored, 2);
    for (uint64_t id = 7; id < 12; id++) {
        ck_assert(spool_append_bits(writer, words, 13, &err));
        const spool_span run = spool_end_run(writer);
        if (id % 2 == 0)
            spooled_add(stored, &(spooled_input){.record = {.id = id, .name = "kept", .length = 13},
                                                 .room = run});
    }
    ck_assert(spool_finish(writer, &err) && store_commit(stored, &err));
    spool_close(writer);
    ck_assert_msg(reopen(STORE_CREATE), "%s", err.text);
    bitvec left = {0};
    ck_assert(spool_read_bits(&(spool){store_spool_folder(stored), 2}, &(spool_span){7, 0, 80},
                              &left, &err));
    ck_assert(left.words[0] == 0x1fff00001fff0000U && left.words[1] == 0);
    bitvec_free(&left);
}
END_TEST

static spooled_input add_input(uint64_t id, uint64_t ticket, uint64_t length)
{
    spooled_input input = {.record = {.id = id, .name = "same", .length = length},
                           .origin.ticket = ticket,
                           .room = {.file = id, .count = length}};
    spooled_add(stored, &input);
    return input;
}

START_TEST(a_record_keeps_its_own_length_and_outlives_its_input)
{
    spooled_input first = add_input(1, 1, 900), found;
    add_input(5, 2, 70);
    spooled_pair(stored, &first, 33, 12);
    ck_assert(spooled_at(stored, 11, &found) && !spooled_at(stored, 12, &(spooled_input){0}));
    ck_assert(found.paired && found.length == 12 && found.partner == 33);
    ck_assert(found.record.length == 900 && found.room.count == 900);
    ck_assert(spooled_with_ticket(stored, 1, &found) && found.record.id == 1);
    ck_assert(spooled_with_ticket(stored, 2, &found) && found.record.id == 5 && !found.paired);
    ck_assert(!spooled_with_ticket(stored, 5, &found));

    arrival record;
    ck_assert(arrivals_open_named(stored, ARRIVED_HERE, "same", &record) && record.id == 5);
    ck_assert(!arrivals_open_named(stored, ARRIVED_AT_PEER, "same", &record));
    spooled_remove_spent(stored, first.list, 1);
    spooled_remove_unpaired(stored, 5);
    ck_assert(!spooled_find(stored, 1, &found) && !spooled_find(stored, 5, &found));
    ck_assert(!arrivals_open_after(stored, ARRIVED_HERE, 0, &record));
    ck_assert(arrivals_find(stored, ARRIVED_HERE, 1, &record) && record.length == 900);
    ck_assert(arrivals_find(stored, ARRIVED_HERE, 5, &record) && record.namesakes == 1);
}
END_TEST

START_TEST(input_that_protocol_1_paired_leaves_no_record)
{
    add_input(1, 1, 10);
    spooled_input input = add_input(2, 2, 10);
    spooled_keep_as_version1(stored, &input,
                             &(entropy_claim){.kind = CLAIM_MIN_ENTROPY, .min_entropy = 0.5});
    spooled_pair(stored, &input, 0, 10);
    ck_assert(spooled_at(stored, 0, &input) && input.list == PAIRED_UNDER_VERSION1);
    ck_assert(input.record.claim.min_entropy == 0.5 && input.record.namesakes == 0);
    ck_assert_uint_eq(arrivals_count(stored, ARRIVED_HERE, (id_range){1, 2}, 9), 1);
    ck_assert_uint_eq(add_input(3, 3, 10).record.namesakes, 1);
    spooled_remove_spent(stored, input.list, 2);
    ck_assert_uint_eq(arrivals_count(stored, PAIRED_UNDER_VERSION1, (id_range){1, 3}, 9), 0);
    ck_assert(store_commit(stored, &err));
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, each_slave_gets_each_key_once_and_all_or_nothing);
    tcase_add_test(tests, a_key_is_erased_by_the_commit_after_its_last_collection);
    tcase_add_test(tests, opening_erases_what_a_crash_left);
    tcase_add_loop_test(tests, damage_is_refused_until_a_reset, 0, 5);
    tcase_add_test(tests, a_store_from_a_later_version_is_left_alone);
    tcase_add_test(tests, opening_erases_the_symbols_that_no_input_covers);
    tcase_add_test(tests, a_record_keeps_its_own_length_and_outlives_its_input);
    tcase_add_test(tests, input_that_protocol_1_paired_leaves_no_record);
    tcase_add_test(tests, an_authentication_key_is_taken_once);
    tcase_add_loop_test(tests, the_spool_returns_any_run_and_erases_only_that, 0, 7);
}
