#include "node/link/farewell.h"

#include "common/log.h"
#include "node/base/outbox.h"
#include "node/flight/flights.h"

/* Enough for long blocks. It is also how long a peer with leaked credentials can hold on. */
static const double FAREWELL_SECONDS = 30;

static void hang_up(node *self)
{
    self->events->link_broken(self, "reconnecting, since the link's credentials have changed");
}

void farewell_begin(node *self)
{
    if (self->link == LINK_DOWN || self->leaving)
        return;
    const bool is_alice = self->config->is_alice;
    if (self->link != LINK_UP || (!is_alice && self->config->protocol == 1)) {
        hang_up(self);
        return;
    }
    log_line(LOG_NOTICE, "the link's credentials have changed%s; finishing the work under way",
             is_alice ? " at one end" : "");
    self->leaving = true;
    self->leave_by = self->now + FAREWELL_SECONDS;
    if (!is_alice)
        node_send(self, &(message){.type = MESSAGE_LEAVE});
}

static bool is_at_rest(const node *self)
{
    const store_state *state = self->state;
    return flights_count(self->flights) == 0 && state->key_confirmed == state->key_end &&
           self->peer.key_assigned == state->key_assigned;
}

void farewell_tick(node *self)
{
    if (self->leaving &&
        (self->now >= self->leave_by || (self->config->is_alice && is_at_rest(self))))
        hang_up(self);
}
