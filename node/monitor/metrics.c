#include "node/monitor/monitor.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/http.h>
#include <stdlib.h>
#include <string.h>

#include "common/gate.h"
#include "common/version.h"
#include "lib/base/memory.h"
#include "proto/message.h"

/* Prometheus counts in bytes, so a status field with "_bits" in its name is divided by eight. */
static const struct {
    const char *name, *field, *help;
} series[] = {
    {"link_up", "link_up", "1 while the link to the peer is up."},
    {"link_protocol_version", "protocol", "The protocol version of the link, while it is up."},
    {"paused", "paused", "1 while there is input but no block can start."},
    {"symbol_error_ratio", "qber", "Symbol error rate of the recent blocks."},
    {"last_block_symbol_error_ratio", "last_qber",
     "The same for the newest block that measured it."},
    {"reconciliation_efficiency_ratio", "efficiency",
     "What the recent blocks disclosed, over the Slepian-Wolf limit."},
    {"key_available_bytes", "key_bits_available", "Key that consumers can draw."},
    {"key_pending_bytes", "key_bits_pending", "Key that the peer has yet to confirm."},
    {"key_uncollected_bytes", "key_bits_uncollected", "Key drawn but not yet collected here."},
    {"key_capacity_bytes", "key_bits_capacity", "The most key that the store holds."},
    {"keys_expired_total", "keys_expired", "Keys that nobody collected in time, since the start."},
    {"auth_keys", "auth_keys_left", "One-time authentication keys left."},
    {"blocks_in_flight", "blocks_in_flight", "Blocks being worked on."},
    {"symbols_waiting", "symbols_waiting", "Paired symbols that no block has taken."},
    {"files_in_inbox", "files_in_inbox", "Inputs that have yet to be read."},
    {"files_unfinished", "files_unfinished", "Those of them that may be open, or cannot be read."},
    {"input_problem", "input_problem", "1 while some or all input cannot be taken."},
    {"files_unpaired", "files_unpaired", "Inputs that wait for their partner."},
    {"files_set_aside_total", "files_set_aside", "Inputs set aside since the daemon started."},
    {"events_total", "events_total", "Clicks in finished blocks, before sifting."},
    {"double_clicks_total", "double_clicks_total", "Double clicks that got a random symbol."},
    {"symbols_total", "symbols_total", "Symbols in finished blocks."},
    {"leak_bytes_total", "leak_bits_total", "Disclosed by reconciliation and verification."},
    {"key_bytes_total", "key_bits_total", "Final key made."},
};

static void introduce(struct evbuffer *out, const char *name, const char *help)
{
    evbuffer_add_printf(out, "# HELP qkdrecon_%s %s\n# TYPE qkdrecon_%s %s\n", name, help, name,
                        strstr(name, "_total") != NULL ? "counter" : "gauge");
}

static void write_value(struct evbuffer *out, const char *name, const char *help, double value)
{
    introduce(out, name, help);
    evbuffer_add_printf(out, "qkdrecon_%s %.17g\n", name, value);
}

static void write_series(struct evbuffer *out, const json_t *status, size_t index)
{
    const char *name = series[index].name, *field = series[index].field;
    const json_t *value = json_object_get(status, field);
    REQUIRE(value != NULL);
    if (json_is_number(value))
        write_value(out, name, series[index].help,
                    json_number_value(value) / (strstr(field, "_bits") != NULL ? 8 : 1));
    else if (strstr(name, "_ratio") == NULL) /* one that was never measured is left out */
        write_value(out, name, series[index].help, json_is_true(value) || json_is_string(value));
}

static void write_labelled(struct evbuffer *out, const char *name, const char *help,
                           const char *label, json_t *counts)
{
    introduce(out, name, help);
    const char *value = NULL;
    const json_t *count = NULL;
    json_object_foreach(counts, value, count)
    {
        evbuffer_add_printf(out, "qkdrecon_%s{%s=\"%s\"} %.0f\n", name, label, value,
                            json_number_value(count));
    }
}

static void write_waiting(struct evbuffer *out, const json_t *status)
{
    introduce(out, "waiting", "1 for what the link waits for, while no block is under way.");
    const char *present = json_string_value(json_object_get(status, "waiting_reason"));
    for (size_t i = WAIT_NOTHING + 1; i < WAIT_REASON_COUNT; i++)
        evbuffer_add_printf(out, "qkdrecon_waiting{reason=\"%s\"} %d\n", wait_reason_names[i],
                            strcmp(present, wait_reason_names[i]) == 0);
}

static void write_blocks(struct evbuffer *out, const json_t *status)
{
    write_labelled(out, "blocks_total", "Finished blocks, by status.", "status",
                   json_object_get(status, "blocks"));
    const json_t *when = json_object_get(json_object_get(status, "last_block"), "time");
    if (json_is_number(when))
        write_value(out, "last_block_timestamp_seconds", "When the newest finished block ran.",
                    json_number_value(when));
}

/* Every label's value is a word of ours, so none needs escaping. */
static void write_status(struct evbuffer *out, const json_t *status)
{
    introduce(out, "build_info", "Always 1; the labels give the role and the version.");
    evbuffer_add_printf(out, "qkdrecon_build_info{role=\"%s\",version=\"%s\"} 1\n",
                        json_string_value(json_object_get(status, "role")), QKDRECON_VERSION);
    for (size_t i = 0; i < ARRAY_LENGTH(series); i++)
        write_series(out, status, i);
    write_labelled(out, "key_requests_total", "Requests of consumers since the start, by result.",
                   "result", json_object_get(status, "key_requests"));
    write_waiting(out, status);
    const json_t *first_expiry = json_object_get(status, "certificate_expiry");
    if (json_is_number(first_expiry))
        write_value(out, "certificate_expiry_timestamp_seconds",
                    "When the first of the certificates in use expires.",
                    json_number_value(first_expiry));
    write_blocks(out, status);
}

enum {
    VISITORS_MAX = 32,
    HEADER_BYTES_MAX = 8 << 10,
    UNREAD_BYTES_MAX = 4 * HEADER_BYTES_MAX,
};

static const double VISIT_SECONDS = 5;

/*
 * libevent's server does not say when a connection ends. So each is held here by a reference of our
 * own, until its time is over, or a later one finds that the server has let go of it.
 */
typedef struct {
    visitor visitor;
    struct bufferevent *socket;
} visit;

struct metrics {
    struct evhttp *http;
    gate gate;
    json_t *(*status)(void *context);
    void *context;
};

/* Freeing a socket clears its callbacks. */
static bool is_served(struct bufferevent *socket)
{
    bufferevent_event_cb on_event = NULL;
    bufferevent_getcb(socket, NULL, NULL, &on_event, NULL);
    return on_event != NULL;
}

static void dismiss(visitor *who)
{
    struct bufferevent *socket = ((visit *)who)->socket;
    if (is_served(socket))
        bufferevent_trigger_event(socket, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
    bufferevent_decref(socket);
    gate_leave(who);
    free(who);
}

static void sweep(metrics *self, bool served_too)
{
    for (visitor *each = TAILQ_FIRST(&self->gate.visitors), *next; each != NULL; each = next) {
        next = TAILQ_NEXT(each, order);
        if (served_too || !is_served(((visit *)each)->socket))
            dismiss(each);
    }
}

/* The oldest goes, so that idle connections cannot keep a scraper out. */
static const gate_rules RULES = {
    .strangers_max = VISITORS_MAX, .else_oldest = true, .evict = dismiss, .time_out = dismiss};

static struct bufferevent *on_accept(struct event_base *base, void *context)
{
    metrics *self = context;
    sweep(self, false);
    visit *newcomer = xcalloc(1, sizeof *newcomer);
    newcomer->socket = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    REQUIRE(newcomer->socket != NULL);
    bufferevent_setwatermark(newcomer->socket, EV_READ, 0, UNREAD_BYTES_MAX);
    bufferevent_incref(newcomer->socket);
    gate_enter(&self->gate, &newcomer->visitor);
    gate_set_deadline(&newcomer->visitor, VISIT_SECONDS);
    return newcomer->socket;
}

static void on_request(struct evhttp_request *request, void *context)
{
    const metrics *self = context;
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    const bool found = path != NULL && strcmp(path, "/metrics") == 0;
    if (found) {
        json_t *status = self->status(self->context);
        write_status(body, status);
        json_decref(status);
    } else {
        evbuffer_add_printf(body, "The metrics are at /metrics.\n");
    }
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    evhttp_add_header(headers, "Connection", "close");
    evhttp_send_reply(request, found ? HTTP_OK : HTTP_NOTFOUND, NULL, NULL);
}

metrics *metrics_start(struct event_base *base, const server_address *address,
                       json_t *(*status)(void *context), void *context, error_msg *err)
{
    error_msg why;
    struct evconnlistener *listener = tcp_listen(base, address->host, address->port, 0, &why);
    if (listener == NULL) {
        error_set(err, "cannot serve metrics on %s port %u: %s; change `listen` or `port`",
                  address->host, address->port, why.text);
        return NULL;
    }
    metrics *self = xcalloc(1, sizeof *self);
    *self = (metrics){.http = evhttp_new(base), .status = status, .context = context};
    REQUIRE(self->http != NULL && evhttp_bind_listener(self->http, listener) != NULL);
    gate_open(&self->gate, base, &RULES);
    gate_watch(&self->gate, listener);
    evhttp_set_bevcb(self->http, on_accept, self);
    evhttp_set_gencb(self->http, on_request, self);
    evhttp_set_allowed_methods(self->http, EVHTTP_REQ_GET);
    evhttp_set_max_headers_size(self->http, HEADER_BYTES_MAX);
    evhttp_set_max_body_size(self->http, 0);
    return self;
}

void metrics_stop(metrics *self)
{
    if (self == NULL)
        return;
    sweep(self, true);
    gate_close(&self->gate);
    evhttp_free(self->http);
    free(self);
}
