/*
 * A load generator that costs far less than the servers it drives.
 *
 *     key_load FOLDER PORT CLIENTS < requests > answers
 *
 * Each input line is "PATH" for GET or "PATH BODY" for POST. Keep-alive clients on loopback, with
 * the credentials in FOLDER, take the lines in turn. Each answer's body is one output line. The
 * last line has the monotonic times of the start and the end, and the processor seconds between.
 * It stops at the first answer that is not 200.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/delivery/key_client.h"
#include "common/clock.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "proto/keys.h"

enum {
    CLIENTS_MAX = 256,
    ANSWER_MAX_BYTES = 2 * KEY_BATCH_MAX_BYTES,
    PATIENCE_MS = 60000,
};

typedef struct {
    SSL *tls;
    char *answer;
    size_t bytes;
} client;

static client connect_client(SSL_CTX *context, uint16_t port)
{
    const struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    REQUIRE(connect(descriptor, (const struct sockaddr *)&address, sizeof address) == 0);
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    SSL *tls = SSL_new(context);
    REQUIRE(SSL_set_fd(tls, descriptor) == 1 && SSL_connect(tls) == 1);
    return (client){tls, xcalloc(ANSWER_MAX_BYTES + 1, 1), 0};
}

/* False at the end of the input. */
static bool send_next(client *self)
{
    static char *line;
    static size_t capacity;
    if (getline(&line, &capacity, stdin) <= 0)
        return false;
    char *body = line;
    const char *path = strsep(&body, " \n");
    REQUIRE(body != NULL);
    char *request = xasprintf("%s %s HTTP/1.1\r\nHost: kme\r\nContent-Length: %zu\r\n\r\n%s",
                              body[0] != '\0' ? "POST" : "GET", path, strlen(body), body);
    REQUIRE(SSL_write(self->tls, request, (int)strlen(request)) > 0);
    free(request);
    self->bytes = 0;
    return true;
}

/* True once the answer is complete and printed. */
static bool receive(client *self)
{
    do {
        const int bytes =
            SSL_read(self->tls, self->answer + self->bytes, (int)(ANSWER_MAX_BYTES - self->bytes));
        REQUIRE(bytes > 0);
        self->bytes += (size_t)bytes;
    } while (SSL_has_pending(self->tls));
    self->answer[self->bytes] = '\0';
    const char *blank = strstr(self->answer, "\r\n\r\n");
    const char *length = strstr(self->answer, "Content-Length:");
    if (blank == NULL || length == NULL ||
        strtoul(strchr(length, ' '), NULL, 10) > self->bytes - (size_t)(blank + 4 - self->answer))
        return false;
    if (strncmp(self->answer, "HTTP/1.1 200", 12) != 0) {
        fprintf(stderr, "key_load: %s\n", self->answer);
        exit(EXIT_FAILURE);
    }
    puts(blank + 4);
    return true;
}

static void drive(client *clients, size_t count)
{
    struct pollfd waiting[CLIENTS_MAX];
    size_t busy = 0;
    for (size_t i = 0; i < count; i++) {
        const bool sent = send_next(&clients[i]);
        waiting[i] =
            (struct pollfd){.fd = sent ? SSL_get_fd(clients[i].tls) : -1, .events = POLLIN};
        busy += sent;
    }
    while (busy > 0) {
        REQUIRE(poll(waiting, count, PATIENCE_MS) > 0);
        for (size_t i = 0; i < count; i++) {
            if (waiting[i].revents != 0 && receive(&clients[i]) && !send_next(&clients[i])) {
                waiting[i].fd = -1;
                busy--;
            }
        }
    }
}

int main(int argc, char **argv)
{
    uint64_t port = 0, count = 0;
    REQUIRE(argc == 4 && chdir(argv[1]) == 0 && text_to_u64(argv[2], &port) &&
            text_to_u64(argv[3], &count) && count <= CLIENTS_MAX);
    error_msg err;
    SSL_CTX *context = key_client_tls("sae.crt", "sae.key", "ca.crt", &err);
    REQUIRE(context != NULL);
    SSL_CTX_set_read_ahead(context, 1);
    static client clients[CLIENTS_MAX];
    for (size_t i = 0; i < count; i++)
        clients[i] = connect_client(context, (uint16_t)port);

    const double start = clock_monotonic(), start_cpu = clock_process_cpu();
    drive(clients, count);
    printf("%.6f %.6f %.6f\n", start, clock_monotonic(), clock_process_cpu() - start_cpu);
    return EXIT_SUCCESS;
}
