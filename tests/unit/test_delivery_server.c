/* The server on loopback, with a key service whose timing the test controls. */
#include <arpa/inet.h>
#include <event2/event.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cli/delivery/authority.h"
#include "cli/delivery/key_client.h"
#include "common/clock.h"
#include "lib/base/memory.h"
#include "lib/formats/files.h"
#include "node/delivery/delivery.h"
#include "node/delivery/server.h"
#include "tests/support/memory_keys.h"
#include "tests/support/scratch.h"
#include "tests/unit/unit.h"

#define DRAW "GET /api/v1/keys/sae-bob/enc_keys HTTP/1.1\r\nHost: x\r\n\r\n"

/* Runs the server until the condition holds. */
#define AWAIT(condition)                                                                           \
    for (const double limit = clock_monotonic() + 60; !(condition); serve_briefly())               \
    ck_assert(clock_monotonic() < limit)

static char *folder;
static struct sockaddr_in address;
static struct event_base *base;
static memory_keys keys;
static delivery_config *config;
static delivery *server;
static SSL_CTX *client_tls;

static void serve_briefly(void)
{
    event_base_loop(base, EVLOOP_NONBLOCK);
    poll(NULL, 0, 1);
}

/* Bound to a port of the kernel's choice. */
static int bound_socket(struct sockaddr_in *where)
{
    *where = (struct sockaddr_in){.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof *where;
    const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(bind(descriptor, (struct sockaddr *)where, length) == 0 &&
              getsockname(descriptor, (struct sockaddr *)where, &length) == 0);
    return descriptor;
}

static void start(void)
{
    error_msg err;
    signal(SIGPIPE, SIG_IGN);
    folder = scratch_new();
    ck_assert(chdir(folder) == 0 && folder_ensure("bob", 0700, &err));
    close(bound_socket(&address));
    const provision_node alice = {".", "127.0.0.1",       "alice", ntohs(address.sin_port),
                                  0,   fopen("conf", "w")};
    const provision_node bob = {"bob", "127.0.0.1", "bob", 1, 0, fopen("bob/conf", "w")};
    ck_assert(delivery_provision(&alice, &bob, &err));
    ck_assert(!delivery_provision(&alice, &bob, &err) && strstr(err.text, "never overwritten"));
    fclose(alice.config);
    fclose(bob.config);

    settings_file *file = settings_open("conf", &err);
    config = delivery_config_read(settings_root(file), true);
    ck_assert(settings_report(file));
    settings_close(file);
    keys = memory_keys_start(1 << 20);
    base = event_base_new();
    server = delivery_start(base, config, &keys.service, &err);
    client_tls = key_client_tls("sae.crt", "sae.key", "ca.crt", &err);
    ck_assert_msg(server != NULL && client_tls != NULL, "%s", err.text);
}

static void stop(void)
{
    delivery_stop(server);
    event_base_free(base);
    delivery_config_free(config);
    SSL_CTX_free(client_tls);
    memory_keys_free(&keys);
    scratch_remove(folder);
}

static SSL *client_sending(const char *requests)
{
    const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(connect(descriptor, (struct sockaddr *)&address, sizeof address) == 0 &&
              fcntl(descriptor, F_SETFL, O_NONBLOCK) == 0);
    SSL *tls = SSL_new(client_tls);
    BIO *socket = BIO_new_socket(descriptor, BIO_CLOSE);
    SSL_set_bio(tls, socket, socket);
    AWAIT(SSL_connect(tls) == 1);
    AWAIT(SSL_write(tls, requests, (int)strlen(requests)) > 0);
    return tls;
}

/* Reads on until the text has come. */
static void expect(SSL *tls, const char *text)
{
    char seen[4096] = "";
    for (size_t length = 0; strstr(seen, text) == NULL; length++) {
        ck_assert_uint_lt(length, sizeof seen - 1);
        AWAIT(SSL_read(tls, seen + length, 1) == 1);
    }
}

START_TEST(a_client_may_vanish_while_its_request_waits)
{
    keys.hold = true;
    SSL *gone = client_sending(DRAW);
    AWAIT(keys.held_reply != NULL);
    const struct linger reset = {_i, 0};
    setsockopt(SSL_get_fd(gone), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
    SSL_free(gone);

    SSL *next = client_sending(DRAW);
    expect(next, "0001-abab");
    memory_keys_release(&keys);
    AWAIT(SSL_write(next, DRAW, strlen(DRAW)) > 0);
    expect(next, "0003-abab");
    SSL_free(next);
}

START_TEST(requests_sent_ahead_are_answered_in_order)
{
    keys.hold = true;
    SSL *eager = client_sending(DRAW DRAW);
    AWAIT(keys.held_reply != NULL);
    AWAIT(SSL_write(eager, DRAW, strlen(DRAW)) > 0);
    for (int i = 0; i < 20; i++)
        serve_briefly();
    ck_assert_uint_eq(keys.drawn, 0);
    memory_keys_release(&keys);
    expect(eager, "0001-abab");
    expect(eager, "0002-abab");
    expect(eager, "0003-abab");
    SSL_free(eager);
}

START_TEST(an_answer_given_just_before_the_stop_arrives)
{
    keys.hold = true;
    SSL *last = client_sending(DRAW);
    AWAIT(keys.held_reply != NULL);
    memory_keys_release(&keys);
    delivery_stop(server);
    server = NULL;
    expect(last, "\"}]}");
    SSL_free(last);
}

START_TEST(a_waiting_request_survives_a_reload_that_turns_the_server_off)
{
    keys.hold = true;
    SSL *client = client_sending(DRAW DRAW);
    AWAIT(keys.held_reply != NULL);
    delivery_config *empty = secret_alloc(1, sizeof *empty);
    error_msg err;
    ck_assert(delivery_reload(server, empty, &err));
    delivery_config_free(empty);
    memory_keys_release(&keys);
    expect(client, "0001-abab");
    expect(client, "HTTP/1.1 401");
    SSL_free(client);
}

START_TEST(a_failed_reload_changes_nothing)
{
    struct sockaddr_in taken, free_one;
    const int occupant = bound_socket(&taken);
    ck_assert(listen(occupant, 1) == 0);
    close(bound_socket(&free_one));
    delivery_config changed = {.servers = {config->servers[0], config->servers[0]}};
    changed.servers[DELIVERY_ETSI014].address.port = ntohs(free_one.sin_port);
    changed.servers[DELIVERY_SKIP].address.port = ntohs(taken.sin_port);
    error_msg err;
    ck_assert(!delivery_reload(server, &changed, &err) && strstr(err.text, "in use"));
    close(occupant);
    /* The first server's new port was bound before the second failed, and must be free again. */
    const int probe = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(bind(probe, (struct sockaddr *)&free_one, sizeof free_one) == 0);
    close(probe);

    SSL *client = client_sending(DRAW);
    expect(client, "0001-abab");
    SSL_free(client);
}

START_TEST(a_lack_of_descriptors_neither_spins_the_loop_nor_ends_the_service)
{
    const int waiting = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert(connect(waiting, (struct sockaddr *)&address, sizeof address) == 0 &&
              write(waiting, "\x16", 1) == 1);
    struct rlimit usual;
    ck_assert(getrlimit(RLIMIT_NOFILE, &usual) == 0);
    const bool limited = setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, usual.rlim_max}) == 0;
    size_t turns = 0;
    for (const double end = clock_monotonic() + 0.3; clock_monotonic() < end; turns++)
        event_base_loop(base, EVLOOP_ONCE);
    ck_assert(setrlimit(RLIMIT_NOFILE, &usual) == 0 && limited);
    ck_assert_uint_le(turns, 10);

    SSL *client = client_sending(DRAW);
    expect(client, "0001-abab");
    SSL_free(client);
    close(waiting);
}

static int offer_sha384_key(SSL *tls, const EVP_MD *digest, const unsigned char **identity,
                            size_t *length, SSL_SESSION **session)
{
    (void)digest;
    const consumer *own = &config->consumers.entries[0];
    *identity = (const unsigned char *)own->name;
    *length = strlen(own->name);
    *session = SSL_SESSION_new();
    return SSL_SESSION_set1_master_key(*session, own->psk.bytes, own->psk.length) &&
           SSL_SESSION_set_cipher(*session, SSL_CIPHER_find(tls, (const uint8_t[]){0x13, 0x02})) &&
           SSL_SESSION_set_protocol_version(*session, TLS1_3_VERSION);
}

START_TEST(a_preshared_key_works_with_sha384_until_it_is_replaced)
{
    error_msg err;
    config->consumers.entries[0].psk = (preshared_key){{1, 2, 3}, 32};
    SSL_CTX_free(config->servers[DELIVERY_ETSI014].tls);
    config->servers[DELIVERY_ETSI014].tls = server_tls_with_psk(&err);
    ck_assert(delivery_reload(server, config, &err));
    /* Offered a suite with SHA-256 too, the server would prefer that, and miss the key. */
    SSL_CTX_set_ciphersuites(client_tls,
                             _i == 0 ? "TLS_AES_256_GCM_SHA384"
                                     : "TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_psk_use_session_callback(client_tls, offer_sha384_key);
    SSL *client = client_sending(DRAW);
    expect(client, "0001-abab");
    ck_assert(delivery_reload(server, config, &err));
    AWAIT(SSL_write(client, DRAW, strlen(DRAW)) > 0);
    expect(client, "0002-abab");

    config->consumers.entries[0].psk.bytes[31] = 1;
    ck_assert(delivery_reload(server, config, &err));
    AWAIT(SSL_write(client, DRAW, strlen(DRAW)) > 0);
    expect(client, "HTTP/1.1 401");
    SSL_free(client);
}

void unit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_loop_test(tests, a_client_may_vanish_while_its_request_waits, 0, 2);
    tcase_add_test(tests, requests_sent_ahead_are_answered_in_order);
    tcase_add_test(tests, an_answer_given_just_before_the_stop_arrives);
    tcase_add_test(tests, a_waiting_request_survives_a_reload_that_turns_the_server_off);
    tcase_add_test(tests, a_failed_reload_changes_nothing);
    tcase_add_test(tests, a_lack_of_descriptors_neither_spins_the_loop_nor_ends_the_service);
    tcase_add_loop_test(tests, a_preshared_key_works_with_sha384_until_it_is_replaced, 0, 2);
}
