#include "cli/delivery/key_client.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <event2/http.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "common/certificates.h"
#include "common/clock.h"
#include "lib/base/memory.h"
#include "node/delivery/key_text.h"
#include "proto/keys.h"

enum {
    TIMEOUT_SECONDS = 30,
    ANSWER_MAX_BYTES = 2 * KEY_BATCH_MAX_BYTES,
    HEADERS_MAX_BYTES = 1 << 16,
};

typedef struct {
    struct event_base *base;
    long verdict; /* on the server's certificate */
    bool greeted; /* the server has shown its certificate */
    int status;   /* 0 without an answer */
    json_t *answer;
} call;

static void on_tls_event(const SSL *tls, int where, int alert)
{
    (void)where, (void)alert;
    call *self = SSL_get_app_data(tls);
    self->verdict = SSL_get_verify_result(tls);
    self->greeted |= SSL_get0_peer_certificate(tls) != NULL;
}

SSL_CTX *key_client_tls(const char *certificate_path, const char *key_path, const char *ca_path,
                        error_msg *err)
{
    SSL_CTX *tls = SSL_CTX_new(TLS_client_method());
    REQUIRE(tls != NULL && SSL_CTX_set_min_proto_version(tls, TLS1_2_VERSION) == 1);
    SSL_CTX_set_verify(tls, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_options(tls, SSL_OP_CLEANSE_PLAINTEXT);
    if (certificates_use(tls, certificate_path, key_path, ca_path, err))
        return tls;
    SSL_CTX_free(tls);
    return NULL;
}

static void on_answer(struct evhttp_request *request, void *context)
{
    call *self = context;
    event_base_loopbreak(self->base);
    if (request == NULL)
        return;
    self->status = evhttp_request_get_response_code(request);
    struct evbuffer *body = evhttp_request_get_input_buffer(request);
    const size_t bytes = evbuffer_get_length(body);
    self->answer = json_loadb((const char *)evbuffer_pullup(body, -1), bytes, 0, NULL);
}

static struct evhttp_connection *connect_to(call *self, SSL_CTX *context, const char *host,
                                            uint16_t port)
{
    SSL *tls = SSL_new(context);
    REQUIRE(tls != NULL && SSL_set_app_data(tls, self) == 1 && SSL_set1_host(tls, host) == 1);
    SSL_set_info_callback(tls, on_tls_event);
    struct bufferevent *socket = bufferevent_openssl_socket_new(
        self->base, -1, tls, BUFFEREVENT_SSL_CONNECTING, BEV_OPT_CLOSE_ON_FREE);
    struct evhttp_connection *connection =
        evhttp_connection_base_bufferevent_new(self->base, NULL, socket, host, port);
    REQUIRE(socket != NULL && connection != NULL);
    evhttp_connection_set_max_body_size(connection, ANSWER_MAX_BYTES);
    evhttp_connection_set_max_headers_size(connection, HEADERS_MAX_BYTES);
    return connection;
}

static struct evhttp_request *new_request(call *self, const char *authority, const json_t *body)
{
    struct evhttp_request *request = evhttp_request_new(on_answer, self);
    REQUIRE(request != NULL);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Host", authority);
    if (body != NULL) {
        char *text = json_dumps(body, JSON_COMPACT);
        evhttp_add_header(headers, "Content-Type", "application/json");
        evbuffer_add(evhttp_request_get_output_buffer(request), text, strlen(text));
        free(text);
    }
    return request;
}

static bool judge(const call *self, const char *authority, error_msg *err)
{
    const char *message = json_string_value(json_object_get(self->answer, "message"));
    if (self->verdict != X509_V_OK)
        return FAIL(err, "cannot trust %s: %s; check --ca and --host", authority,
                    X509_verify_cert_error_string(self->verdict));
    /* Under TLS 1.3 the server's alert can be lost, since the request is already on its way. */
    if (self->status == 0 && self->greeted)
        return FAIL(err,
                    "%s gave no answer after the handshake; use a certificate that its CA has "
                    "signed and that has not expired, and see its log",
                    authority);
    if (self->status == 0)
        return FAIL(err, "no answer from %s; check that the daemon runs, and see its log",
                    authority);
    if (self->status != HTTP_OK)
        return FAIL(err, "%s answered %d: %s", authority, self->status,
                    message != NULL ? message : "no message");
    return json_is_object(self->answer) || FAIL(err, "%s did not answer in JSON", authority);
}

json_t *key_client_call(SSL_CTX *tls, const char *host, uint16_t port, const char *path,
                        const json_t *body, error_msg *err)
{
    signal(SIGPIPE, SIG_IGN);
    key_text_protect();
    call self = {.base = event_base_new()};
    REQUIRE(self.base != NULL);
    char *authority = xasprintf(strchr(host, ':') != NULL ? "[%s]:%u" : "%s:%u", host, port);
    struct evhttp_connection *connection = connect_to(&self, tls, host, port);
    const struct timeval limit = clock_interval(TIMEOUT_SECONDS);
    event_base_loopexit(self.base, &limit);
    if (evhttp_make_request(connection, new_request(&self, authority, body),
                            body != NULL ? EVHTTP_REQ_POST : EVHTTP_REQ_GET, path) == 0 &&
        !event_base_got_break(self.base))
        event_base_dispatch(self.base);
    evhttp_connection_free(connection);
    event_base_free(self.base);
    if (!judge(&self, authority, err)) {
        json_decref(self.answer);
        self.answer = NULL;
    }
    free(authority);
    return self.answer;
}
