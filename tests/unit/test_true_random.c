#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/true_random.h"
#include "lib/base/prng.h"
#include "lib/formats/files.h"
#include "tests/support/scratch.h"
#include "tests/unit/unit.h"

static void make_noise(uint8_t *out, size_t bytes, uint64_t seed)
{
    prng generator = prng_seeded(seed, 0);
    for (size_t i = 0; i < bytes; i++)
        out[i] = (uint8_t)prng_next(&generator);
}

START_TEST(broken_batches_are_told_from_sound_ones)
{
    random_health health = {0};
    uint8_t batch[RANDOM_BATCH_BYTES];
    for (uint64_t seed = 0; seed < 2000; seed++) {
        make_noise(batch, sizeof batch, seed);
        ck_assert_int_eq(random_health_judge(&health, batch), BATCH_SOUND);
    }
    for (int fault = 0; fault < 5; fault++) {
        make_noise(batch, sizeof batch, 5000);
        for (size_t i = 0; i < sizeof batch; i++) {
            const size_t broken[] = {0xff, batch[i] & 0xfeU, i, batch[i % 1000],
                                     i / 10 == 7 ? 0 : batch[i]};
            batch[i] = (uint8_t)broken[fault];
        }
        ck_assert_msg(random_health_judge(&health, batch) == BATCH_STUCK, "fault %d", fault);
    }
    static const uint64_t MARKED[] = {0, 1792};
    for (size_t i = 0; i < 2; i++) {
        make_noise(batch, sizeof batch, 6000);
        make_noise(batch + 123, sizeof batch - 123, MARKED[i]);
        ck_assert_int_eq(random_health_judge(&health, batch), BATCH_REPEATED);
    }
}
END_TEST

static void wait_for(true_random *source, size_t bytes, random_state wanted, const char *reason)
{
    error_msg why = {0};
    const double deadline = clock_monotonic() + 30;
    while (true_random_ask(source, bytes, &why) != wanted || strstr(why.text, reason) == NULL) {
        ck_assert_msg(clock_monotonic() < deadline, "%s", why.text);
        usleep(2000);
    }
}

static void feed(int writer, uint64_t first_seed, uint64_t batches)
{
    uint8_t batch[RANDOM_BATCH_BYTES];
    for (uint64_t seed = first_seed; seed < first_seed + batches; seed++) {
        make_noise(batch, sizeof batch, seed);
        ck_assert(write(writer, batch, sizeof batch) == sizeof batch);
    }
}

START_TEST(a_fifo_is_followed_through_its_faults)
{
    char *folder = scratch_new(), *path = path_join(folder, "fifo");
    true_random *source = true_random_open(path);
    uint8_t out[RANDOM_BATCH_BYTES] = {0}, given[RANDOM_BATCH_BYTES];
    error_msg err;
    ck_assert(!true_random_fill(source, out, sizeof out, &err) && err.kind == ERROR_MISSING);

    ck_assert(mkfifo(path, 0600) == 0);
    int writer = open(path, O_WRONLY | O_CLOEXEC);
    feed(writer, 1, 1);
    wait_for(source, sizeof out, RANDOM_READY, "");
    ck_assert(true_random_fill(source, out, sizeof out, &err));
    make_noise(given, sizeof given, 1);
    ck_assert(memcmp(out, given, sizeof out) != 0);
    ck_assert(true_random_ask(source, 1, &err) != RANDOM_READY); /* each byte is used once */

    close(writer);
    writer = open(path, O_WRONLY | O_CLOEXEC);
    memset(given, 0, sizeof given);
    ck_assert(write(writer, given, sizeof given) == sizeof given);
    wait_for(source, 1, RANDOM_FAULTY, "stuck");
    ck_assert(!true_random_fill(source, out, sizeof out, &err));
    ck_assert(memcmp(out, given, sizeof out) == 0); /* nor is OpenSSL's share left behind */
    feed(writer, 2, 17);
    wait_for(source, sizeof out, RANDOM_READY, "");
    ck_assert(true_random_ask(source, sizeof out + 1, &err) != RANDOM_READY);

    feed(writer, 1, 1);
    wait_for(source, 1, RANDOM_FAULTY, "repeats itself");
    true_random_close(source);
    close(writer);
    free(path);
    scratch_remove(folder);
}
END_TEST

START_TEST(a_device_gives_any_amount_until_it_is_interrupted)
{
    static uint8_t out[100001];
    error_msg err;
    true_random *source = true_random_open("/dev/urandom");
    for (size_t bytes = 1; bytes < sizeof out; bytes *= 10)
        ck_assert(true_random_fill(source, out, bytes, &err));
    true_random_interrupt(source);
    int filled = 0;
    while (filled < 10 && true_random_fill(source, out, sizeof out, &err))
        filled++;
    ck_assert_int_le(filled, 2);
    true_random_close(source);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, broken_batches_are_told_from_sound_ones);
    tcase_add_test(tests, a_fifo_is_followed_through_its_faults);
    tcase_add_test(tests, a_device_gives_any_amount_until_it_is_interrupted);
}
