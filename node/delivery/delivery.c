#include "node/delivery/delivery.h"

#include <sys/resource.h>

#include "common/certificates.h"
#include "lib/base/memory.h"
#include "node/delivery/etsi.h"
#include "node/delivery/etsi004_server.h"
#include "node/delivery/https_server.h"
#include "node/delivery/key_text.h"
#include "node/delivery/skip.h"

enum {
    WANTED_DESCRIPTORS = 16384 /* all servers at their highest limits, and the rest */
};

struct delivery {
    consumer_table consumers;
    consumer_notes notes;
    key_server *servers[PROTOCOL_COUNT];
};

/* The usual soft limit of 1024 would let connections crowd out the store's files. */
static void allow_more_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= WANTED_DESCRIPTORS)
        return;
    limit.rlim_cur = limit.rlim_max < WANTED_DESCRIPTORS ? limit.rlim_max : WANTED_DESCRIPTORS;
    setrlimit(RLIMIT_NOFILE, &limit);
}

delivery *delivery_start(struct event_base *base, const delivery_config *config, key_service *keys,
                         error_msg *err)
{
    key_text_protect();
    allow_more_descriptors();
    delivery *self = secret_alloc(1, sizeof *self);
    const api_context context = {
        .keys = keys, .consumers = &self->consumers, .notes = &self->notes};
    self->servers[PROTOCOL_ETSI] = https_server_new(base, etsi_routes, &context);
    self->servers[PROTOCOL_SKIP] = https_server_new(base, skip_routes, &context);
    self->servers[PROTOCOL_ETSI004] = etsi004_server_new(base, &context);
    if (delivery_reload(self, config, err))
        return self;
    delivery_stop(self);
    return NULL;
}

bool delivery_reload(delivery *self, const delivery_config *config, error_msg *err)
{
    bool ok = true;
    for (size_t i = 0; ok && i < PROTOCOL_COUNT; i++)
        ok = server_prepare(self->servers[i], &config->servers[i], err);
    if (ok) {
        consumer_notes_move(&self->notes, &self->consumers, &config->consumers);
        self->consumers = config->consumers;
    }
    for (size_t i = 0; i < PROTOCOL_COUNT; i++) {
        if (ok)
            server_apply(self->servers[i], &config->servers[i]);
        else
            server_abandon(self->servers[i]);
    }
    return ok;
}

void delivery_list_dates(const delivery *self, expiry_list *out)
{
    for (size_t i = 0; i < PROTOCOL_COUNT; i++)
        certificates_list_dates(self->servers[i]->config.tls, EXPIRY_SERVER, out);
    consumer_notes_list_dates(&self->notes, &self->consumers, out);
}

void delivery_stop(delivery *self)
{
    for (size_t i = 0; self != NULL && i < PROTOCOL_COUNT; i++)
        self->servers[i]->free(self->servers[i]);
    secret_free(self);
}
