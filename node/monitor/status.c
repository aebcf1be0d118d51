#include "node/monitor/status.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/gate.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/bounds/advice.h"
#include "lib/formats/files.h"
#include "node/input/intake.h"
#include "node/keys/key_desk.h"
#include "node/link/flights.h"
#include "node/link/waiting.h"
#include "node/store/records.h"

enum {
    RECENT_BLOCKS = 32
};

static const char SOCKET_NAME[] = "status.sock";

json_t *json_measurement(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static void add_fields(json_t *object, const block_record *record, unsigned part)
{
    for (size_t i = 0; i < record_field_count; i++) {
        const double value = record_value(record, i);
        if (record_fields[i].part == part)
            json_object_set_new(object, record_fields[i].name,
                                record_fields[i].real ? json_measurement(value)
                                                      : json_integer((json_int_t)value));
    }
}

json_t *record_to_json(const block_record *record)
{
    json_t *object =
        json_pack("{sI ss ss so so sI}", "id", (json_int_t)record->id, "status",
                  outcome_names[record->outcome], "security", security_names[record->security],
                  "qber", json_measurement(record_error_rate(record)), "efficiency",
                  json_measurement(record_efficiency(record)), "leak_bits",
                  (json_int_t)ledger_total(&record->leak));
    add_fields(object, record, 0);
    json_t *parts = json_array();
    for (unsigned i = 0; i < BLOCK_PARTS_MAX && record->parts[i].symbols > 0; i++) {
        json_t *part = json_object();
        add_fields(part, record, i + 1);
        if (record->security != SECURITY_BB84 && !advice_has_decoy_figures(record))
            json_object_set_new(part, "phase_error_rate", json_null());
        json_array_append_new(parts, part);
    }
    json_object_set_new(object, "parts", parts);
    if (advice_has_decoy_figures(record)) {
        json_object_set_new(object, "phase_error_rate",
                            json_real(record->parts[0].phase_error_rate));
    } else {
        json_object_del(object, "s_0");
        json_object_del(object, "s_1");
    }
    if (record->smallest_block == 0)
        json_object_del(object, "smallest_block");
    if (record->outcome != OUTCOME_OK)
        json_object_set_new(object, "reason", json_string(advice_for(record, 0).text));
    return object;
}

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

/* Null for no text. */
static void set_text(json_t *object, const char *name, const char *text)
{
    char *printable = text != NULL && text[0] != '\0' ? text_printable(text) : NULL;
    json_object_set_new(object, name, printable != NULL ? json_string(printable) : json_null());
    free(printable);
}

static void add_recent_blocks(json_t *status, store *stored)
{
    block_record record = {.serial = UINT64_MAX}, recent = {0};
    json_t *last = NULL, *last_failure = NULL;
    uint64_t bits_since_oldest = 0;
    double oldest = NAN, errors = 0, measured = 0, last_rate = NAN;
    for (size_t seen = 0; stored != NULL && seen < RECENT_BLOCKS &&
                          records_before(stored, record.serial, &record);) {
        if (record.outcome == OUTCOME_IN_FLIGHT || record.outcome == OUTCOME_PENDING)
            continue;
        if (seen++ == 0)
            last = record_to_json(&record);
        if (last_failure == NULL && record.outcome != OUTCOME_OK)
            last_failure = record_to_json(&record);
        bits_since_oldest = recent.key_bits;
        oldest = fmin(oldest, record.time);
        record_accumulate(&recent, &record);
        /* By length: a block that was given up after its sample must weigh as much as any. */
        const double rate = record_error_rate(&record);
        if (!isnan(rate)) {
            last_rate = isnan(last_rate) ? rate : last_rate;
            errors += rate * (double)record.symbols;
            measured += (double)record.symbols;
        }
    }
    const double seconds = clock_wall() - oldest;
    json_object_set_new(status, "qber", json_measurement(measured > 0 ? errors / measured : NAN));
    json_object_set_new(status, "last_qber", json_measurement(last_rate));
    json_object_set_new(status, "efficiency", json_measurement(record_efficiency(&recent)));
    json_object_set_new(status, "key_bits_per_second",
                        json_real(seconds > 0 ? (double)bits_since_oldest / seconds : 0));
    json_object_set_new(status, "last_block", last != NULL ? last : json_null());
    json_object_set_new(status, "last_failure", last_failure != NULL ? last_failure : json_null());
}

static void add_totals(json_t *status, store *stored)
{
    json_t *blocks = json_object();
    record_totals sum = {0};
    for (block_outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        if (outcome == OUTCOME_IN_FLIGHT || outcome == OUTCOME_PENDING)
            continue;
        const record_totals totals =
            stored != NULL ? records_totals(stored, outcome) : (record_totals){0};
        set_count(blocks, outcome_names[outcome], totals.blocks);
        sum.events += totals.events;
        sum.symbols += totals.symbols;
        sum.leak_bits += totals.leak_bits;
        sum.key_bits += totals.key_bits;
    }
    json_object_set_new(status, "blocks", blocks);
    set_count(status, "events_total", sum.events);
    set_count(status, "symbols_total", sum.symbols);
    set_count(status, "leak_bits_total", sum.leak_bits);
    set_count(status, "key_bits_total", sum.key_bits);
}

json_t *status_of_store(store *stored)
{
    const store_state *state = stored != NULL ? store_state_of(stored) : &(store_state){0};
    json_t *status = json_pack("{sb sb ss}", "running", false, "link_up", false, "link_problem",
                               "the daemon is not running");
    set_text(status, "waiting_for", "the daemon to be started");
    set_count(status, "key_bits_available", 8 * (state->key_confirmed - state->key_assigned));
    set_count(status, "key_bits_pending", 8 * (state->key_end - state->key_confirmed));
    set_count(status, "key_bits_uncollected", 8 * state->granted_bytes);
    set_count(status, "symbols_spent", state->raw_spent);
    set_count(status, "symbols_waiting", state->raw_end - state->raw_spent);
    set_count(status, "auth_keys_left", auth_pool_keys_left(state));
    set_count(status, "double_clicks_total", state->double_clicks);
    add_totals(status, stored);
    add_recent_blocks(status, stored);
    return status;
}

static void add_requests(json_t *status, const key_tally *tally)
{
    json_t *requests = json_object();
    set_count(requests, "delivered", tally->delivered);
    set_count(requests, "unavailable", tally->unavailable);
    set_count(requests, "unauthorized", tally->unauthorized);
    set_count(requests, "invalid", tally->invalid);
    json_object_set_new(status, "key_requests", requests);
    set_count(status, "keys_expired", tally->expired_keys);
}

static void add_waiting(json_t *status, const node *self)
{
    error_msg sentence;
    set_text(status, "waiting_reason", wait_reason_names[waiting_for(self, &sentence)]);
    set_text(status, "waiting_for", sentence.text);
}

json_t *status_of_node(node *self)
{
    json_t *status = status_of_store(self->store);
    const key_service *keys = key_desk_service(self->desk);
    const intake_status input = intake_status_of(self->intake);
    set_text(status, "role", self->config->is_alice ? "alice" : "bob");
    json_object_set_new(status, "running", json_true());
    json_object_set_new(status, "link_up", json_boolean(self->link == LINK_UP));
    json_object_set_new(status, "authenticated", json_boolean(self->config->authenticate));
    json_object_set_new(status, "protocol",
                        self->link == LINK_UP
                            ? json_integer((json_int_t)node_protocol(self)->number)
                            : json_null());
    set_text(status, "link_problem", self->link_problem.text);
    set_text(status, "paused", self->link == LINK_UP ? self->paused : NULL);
    add_waiting(status, self);
    set_count(status, "key_bits_available", 8 * keys->available_bytes(keys));
    set_count(status, "key_bits_capacity", 8 * keys->capacity_bytes(keys));
    set_count(status, "blocks_in_flight", flights_count(self->flights));
    set_count(status, "symbols_in_flight", flights_symbols(self->flights));
    set_count(status, "symbols_being_read", input.symbols_read);
    set_count(status, "files_in_inbox", input.in_inbox);
    set_count(status, "files_unfinished", input.unfinished);
    set_text(status, "input_problem", input.problem.text);
    set_count(status, "files_unpaired", input.unpaired + input.reading);
    set_count(status, "files_set_aside", input.set_aside);
    set_text(status, "last_set_aside", input.last_set_aside.text);
    add_requests(status, &keys->tally);
    return status;
}

struct control {
    int folder;
    gate gate;
    json_t *(*status)(void *context);
    void *context;
};

/* An address has room for 107 bytes; a longer path is reached through the open folder. */
static struct sockaddr_un address_in(const char *folder, int descriptor)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t room = sizeof address.sun_path;
    if ((size_t)snprintf(address.sun_path, room, "%s/%s", folder, SOCKET_NAME) >= room)
        snprintf(address.sun_path, room, "/proc/self/fd/%d/%s", descriptor, SOCKET_NAME);
    return address;
}

static void on_visitor(struct evconnlistener *listener, evutil_socket_t socket,
                       struct sockaddr *address, int length, void *context)
{
    (void)listener, (void)address, (void)length;
    const control *self = context;
    json_t *status = self->status(self->context);
    const size_t bytes = json_dumpb(status, NULL, 0, JSON_COMPACT);
    char *text = xcalloc(bytes, 1);
    json_dumpb(status, text, bytes, JSON_COMPACT);
    /* It is far smaller than a socket's buffer, so this never has to wait. */
    send(socket, text, bytes, MSG_NOSIGNAL | MSG_DONTWAIT);
    free(text);
    json_decref(status);
    close(socket);
}

control *control_start(struct event_base *base, const char *folder,
                       json_t *(*status)(void *context), void *context, error_msg *err)
{
    control *self = xcalloc(1, sizeof *self);
    *self = (control){.folder = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC),
                      .status = status,
                      .context = context};
    gate_open(&self->gate, base, NULL);
    const struct sockaddr_un address = address_in(folder, self->folder);
    unlinkat(self->folder, SOCKET_NAME, 0);
    struct evconnlistener *listener = evconnlistener_new_bind(
        base, on_visitor, self, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 64,
        (const struct sockaddr *)&address, sizeof address);
    if (listener != NULL) {
        gate_watch(&self->gate, listener);
        return self;
    }
    file_error(err, "make the status socket in", folder);
    control_stop(self);
    return NULL;
}

void control_stop(control *self)
{
    if (self == NULL)
        return;
    if (self->gate.listener != NULL)
        evconnlistener_free(self->gate.listener);
    gate_close(&self->gate);
    unlinkat(self->folder, SOCKET_NAME, 0);
    close(self->folder);
    free(self);
}

static json_t *read_answer(int connection, const char *folder, error_msg *err)
{
    char text[1 << 16];
    const struct timeval patience = {10, 0};
    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    const ssize_t bytes = recv(connection, text, sizeof text, MSG_WAITALL);
    json_t *status = bytes > 0 ? json_loadb(text, (size_t)bytes, 0, NULL) : NULL;
    /* A daemon that hangs up without a word is stopping. */
    if (status == NULL && bytes != 0 && errno != ECONNRESET)
        error_set(err, "the daemon in %s does not answer", folder);
    return status;
}

json_t *control_ask(const char *folder, error_msg *err)
{
    json_t *status = NULL;
    const int place = open(folder, O_PATH | O_DIRECTORY | O_CLOEXEC);
    const struct sockaddr_un address = address_in(folder, place);
    const int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (connection >= 0 &&
        connect(connection, (const struct sockaddr *)&address, sizeof address) == 0 &&
        fcntl(connection, F_SETFL, 0) == 0)
        status = read_answer(connection, folder, err);
    else
        file_error(err, "reach the daemon in", folder);
    if (connection >= 0)
        close(connection);
    if (place >= 0)
        close(place);
    return status;
}
