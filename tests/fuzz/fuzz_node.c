/*
 * A whole node, Alice or Bob, against an authenticated peer that spoils, drops, repeats and invents
 * messages. It must keep running, keep a store that opens, and never hand out a key twice.
 *
 * Starting two nodes costs as much as many lies, so one link serves a session of inputs. Each input
 * is one lie. The session so far is in the file that FUZZ_SESSION names, and giving that file as an
 * input replays it.
 */
#include <fcntl.h>
#include <openssl/crypto.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/formats/files.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/lying_link.h"

static const uint64_t SESSION_MAGIC = 0x6e6f69737365732fU;

static lying_link *session;
static uint64_t session_count;
static int journal = -1;
static uint64_t journal_bytes;

int LLVMFuzzerInitialize(const int *argc, char ***argv);
const char *__asan_default_options(void);

/* The allocator's bookkeeping is slow. ASAN_OPTIONS can restore it for a replay. */
const char *__asan_default_options(void)
{
    return "malloc_context_size=0:quarantine_size_mb=4:max_malloc_fill_size=0:"
           "allocator_release_to_os_interval_ms=-1";
}

static void finish(void)
{
    lying_link_free(session);
    lying_link_report();
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    (void)argc, (void)argv;
    /* No other thread or process opens these databases, so their locks would only cost time. */
    REQUIRE(sqlite3_config(SQLITE_CONFIG_SINGLETHREAD) == SQLITE_OK &&
            sqlite3_vfs_register(sqlite3_vfs_find("unix-excl"), 1) == SQLITE_OK);
    const char *path = getenv("FUZZ_SESSION");
    journal = path != NULL ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600) : -1;
    /* First, so that it is cleaned up after the last session. */
    REQUIRE(OPENSSL_init_crypto(OPENSSL_INIT_LOAD_CONFIG, NULL) == 1);
    return atexit(finish);
}

static void record(const void *data, size_t bytes)
{
    REQUIRE(journal < 0 || file_write_at(journal, data, bytes, journal_bytes));
    journal_bytes += bytes;
}

static void replay(fuzz_input input)
{
    lying_link_free(session);
    session = NULL;
    lying_link *again = lying_link_new(fuzz_take(&input, 8));
    for (bool goes_on = true; goes_on && input.size > 0;) {
        const size_t length = fuzz_take(&input, 4) % (input.size + 1);
        goes_on = lying_link_lie(again, (fuzz_input){input.data, length});
        input = (fuzz_input){input.data + length, input.size - length};
    }
    lying_link_free(again);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* While it records, the fuzzer must not learn the way in here. */
    if (journal < 0 && size > 8 && memcmp(data, &SESSION_MAGIC, 8) == 0) {
        replay((fuzz_input){data + 8, size - 8});
        return 0;
    }
    if (session == NULL) {
        journal_bytes = 0;
        REQUIRE(journal < 0 || ftruncate(journal, 0) == 0);
        record((const uint64_t[]){SESSION_MAGIC, session_count}, 16);
        session = lying_link_new(session_count++);
    }
    record(&(uint32_t){(uint32_t)size}, 4);
    record(data, size);
    if (!lying_link_lie(session, (fuzz_input){data, size})) {
        lying_link_free(session);
        session = NULL;
    }
    return 0;
}
