#include "node/link/waiting.h"

#include <math.h>
#include <string.h>

#include "common/log.h"
#include "node/base/context.h"
#include "node/input/intake.h"

enum {
    /* A busy link waits briefly between any two blocks, and that is no news. */
    NOTICE_SECONDS = 1,
    /* The reason that was last logged comes again once it has lasted this long, */
    REMINDER_SECONDS = 15,
    /* and then whenever it has lasted so many times longer. */
    REMINDER_GROWTH = 4,
};

static void log_reason(node *self)
{
    node_waiting *wait = &self->waiting;
    const bool pause = wait_is_pause(wait->reason);
    const double due =
        wait->reason == wait->logged
            ? fmax(REMINDER_SECONDS, (double)REMINDER_GROWTH * (wait->logged_at - wait->since))
        : pause ? 0
                : NOTICE_SECONDS;
    if (wait->reason == WAIT_NOTHING || self->now - wait->since < due)
        return;
    log_line(pause || wait->reason == WAIT_INBOX ? LOG_WARNING : LOG_INFO, "%swaiting for %s",
             pause ? "paused: " : "", wait->text);
    wait->logged = wait->reason;
    wait->logged_at = self->now;
}

void waiting_set(node *self, wait_reason reason, const char *sentence)
{
    node_waiting *wait = &self->waiting;
    if (reason != wait->reason)
        wait->since = self->now;
    wait->reason = reason;
    snprintf(wait->text, sizeof wait->text, "%s", sentence);
    self->paused = wait_is_pause(reason) ? wait->text : NULL;
    log_reason(self);
}

wait_reason waiting_for(const node *self, error_msg *sentence)
{
    if (self->link != LINK_UP) {
        error_set(sentence, "the link: %s", self->link_problem.text);
        return WAIT_LINK;
    }
    error_set(sentence, "%s", self->waiting.text);
    return self->waiting.reason;
}

void waiting_restart(node *self)
{
    /* No report equals the first, so one is sent. */
    self->waiting.told = (flow_message){.reason = WAIT_REASON_COUNT};
    self->waiting.heard = (flow_message){.reason = WAIT_ALICE};
    if (self->config->is_alice)
        waiting_set(self, WAIT_LINK,
                    "the link: Bob has yet to show that he can write to his store");
}

void waiting_report(node *self)
{
    if (!node_protocol(self)->reports_flow)
        return;
    message out;
    out.type = MESSAGE_FLOW;
    flow_message *now = &out.flow, *told = &self->waiting.told;
    if (self->config->is_alice) {
        *now = (flow_message){.reason = self->waiting.reason};
        memcpy(now->text, self->waiting.text, sizeof now->text);
    } else {
        const intake_status input = intake_status_of(self->intake);
        *now = (flow_message){.catching_up = input.catching_up,
                              .has_socket = self->config->input_socket != NULL};
        snprintf(now->text, sizeof now->text, "%.*s", REASON_MAX - 1, input.problem.text);
    }
    if (now->reason == told->reason && now->catching_up == told->catching_up &&
        strcmp(now->text, told->text) == 0)
        return;
    *told = *now;
    node_send(self, &out);
}

void waiting_follow(node *self, bool has_blocks)
{
    const flow_message *alice = &self->waiting.heard;
    if (has_blocks)
        waiting_set(self, WAIT_NOTHING, "");
    else if (alice->reason == WAIT_ALICE)
        waiting_set(self, WAIT_ALICE, "Alice to start a block; her status may say more");
    else
        waiting_set(self, alice->reason, alice->text);
}
